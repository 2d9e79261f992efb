"""Robot programs as a source of poses. Whatever changes the pose reached is applied or refused."""
