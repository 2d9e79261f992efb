// The 3-D view of a report. experiments/reports/viewer/content.py describes its data, and viewer.html has its markup.
// Text from the data goes into the page only through textContent. Lengths are in mm, and z is up.
// It uses only what both the oldest and the newest trimesh's three.js have.
(function () {
  "use strict";

  const root = document.currentScript.closest(".viewer");
  const element = (name) => root.querySelector(".viewer-" + name);

  const FIELD_DEG = 30;
  const RED = 0xd91c1c;
  const MAGENTA = 0xe81ce0;
  const GREY = 0x9ca3af;
  const RAMP = ["#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"]; // viridis, as in the charts
  const DWELL_MS = 550;
  const MOVE_MS = 450;

  // ---- Data ----

  /** The numbers of a packed array. */
  function unpack(text) {
    return new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
  }

  function matrixOf(rows) {
    return new THREE.Matrix4().set(...rows);
  }

  function geometryOf(coordinates) {
    return new THREE.BufferGeometry().setAttribute("position", new THREE.Float32BufferAttribute(coordinates, 3));
  }

  function shortNumber(value) {
    return String(Number(value.toPrecision(3)));
  }

  /** The colour scale that spans the values. */
  function scaleOf(values) {
    const low = Math.min(...values);
    const high = Math.max(...values);
    function colour(value) {
      const place = Math.min(Math.max((value - low) / (high - low || 1), 0), 1) * (RAMP.length - 1);
      const step = Math.min(Math.floor(place), RAMP.length - 2);
      return new THREE.Color(RAMP[step]).lerp(new THREE.Color(RAMP[step + 1]), place - step);
    }
    return { low, high, colour, isUsed: values.length > 0 };
  }

  // ---- The things in the scene ----

  const UNIT_SHAPES = {
    box: new THREE.BoxBufferGeometry(2, 2, 2),
    sphere: new THREE.SphereBufferGeometry(1, 40, 28),
    cylinder: new THREE.CylinderBufferGeometry(1, 1, 2, 40).rotateX(Math.PI / 2),
  };

  function placed(object, matrix) {
    object.matrixAutoUpdate = false;
    object.matrix.copy(matrix);
    return object;
  }

  function meshOf(part) {
    const isMesh = part.shape === "mesh";
    const geometry = isMesh ? geometryOf(unpack(part.vertices)) : UNIT_SHAPES[part.shape];
    if (isMesh) geometry.setIndex(Array.from(unpack(part.faces)));
    const material = new THREE.MeshPhongMaterial({
      color: new THREE.Color(...part.colour),
      flatShading: isMesh,
      side: isMesh ? THREE.DoubleSide : THREE.FrontSide,
      opacity: part.opacity,
      transparent: part.opacity < 1,
      depthWrite: part.opacity === 1,
      // Measured points lie on the surfaces, and must not sink into them.
      polygonOffset: true,
      polygonOffsetFactor: 3,
      polygonOffsetUnits: 3,
    });
    return placed(new THREE.Mesh(geometry, material), matrixOf(part.matrix));
  }

  /** A white disc, which makes points round. */
  function discTexture() {
    const canvas = Object.assign(document.createElement("canvas"), { width: 32, height: 32 });
    const pen = canvas.getContext("2d");
    pen.fillStyle = "#fff";
    pen.arc(16, 16, 15, 0, 2 * Math.PI);
    pen.fill();
    return Object.assign(new THREE.CanvasTexture(canvas), { generateMipmaps: false, minFilter: THREE.NearestFilter });
  }
  const DISC = discTexture();

  function dotsOf(coordinates, color, size) {
    const material = new THREE.PointsMaterial({ color, size, sizeAttenuation: false, map: DISC, alphaTest: 0.5 });
    return new THREE.Points(geometryOf(coordinates), material);
  }

  /** The beam or the view: a translucent fan of triangles about the first corner, with its edges. */
  function fanOf(corners) {
    const indices = [];
    for (let corner = 1; corner < corners.length / 3 - 1; corner++) indices.push(0, corner, corner + 1);
    const geometry = geometryOf(corners);
    geometry.setIndex(indices);
    const look = { color: 0xff2a2a, transparent: true, depthWrite: false };
    const opacity = indices.length > 6 ? 0.07 : 0.2; // one sees through two sides of a camera's pyramid
    const sheet = new THREE.MeshBasicMaterial({ ...look, opacity, side: THREE.DoubleSide });
    const edges = new THREE.LineBasicMaterial({ ...look, opacity: 0.5 });
    return new THREE.Mesh(geometry, sheet).add(new THREE.LineSegments(new THREE.EdgesGeometry(geometry), edges));
  }

  /** A pose's axes: x red, y green and z blue. */
  function axesOf(rows, length) {
    return placed(new THREE.AxesHelper(length), matrixOf(rows));
  }

  /** The frames of the arm's bodies, from the base to the flange, with a function that moves them. */
  function chainOf(arm) {
    const links = arm.links.map(matrixOf);
    const bodies = [new THREE.Group()];
    links.forEach((link, index) => {
      bodies.push(placed(new THREE.Group(), link));
      bodies[index].add(bodies[index + 1]);
    });
    function move(joints) {
      joints.forEach((value, joint) => {
        const motion = new THREE.Matrix4();
        if (arm.prismatic[joint]) motion.makeTranslation(0, 0, value);
        else motion.makeRotationZ(value);
        bodies[joint + 1].matrix.multiplyMatrices(links[joint], motion);
      });
    }
    return { bodies, move };
  }

  /** A coloured dot at each row of x, y, z and error. One that is hidden, as within the table, shows faintly. */
  function errorDotsOf(rows, scale) {
    const group = new THREE.Group();
    for (let start = 0; start < rows.length; start += 4) {
      const [dot, ghost] = [0, 1].map(() => dotsOf(rows.slice(start, start + 3), scale.colour(rows[start + 3]), 7));
      ghost.material.setValues({ depthTest: false, transparent: true, opacity: 0.35, alphaTest: 0.2 });
      group.add(dot, ghost);
    }
    return group;
  }

  /** What belongs to one pose: `own` shows while the view is at it, and `faint` among those of all poses. */
  function marksOf(pose, view, scale) {
    const points = unpack(pose.points);
    let size = view.inset?.is_image && !view.arm ? 4.5 : 2.5;
    if (points.length === 3) size = 8;
    let colour = view.arm ? RED : GREY;
    if (pose.value !== null) colour = scale.colour(pose.value);
    if (pose.is_outlier) colour = RED;
    const faint = new THREE.Group().add(dotsOf(points, colour, size));
    const own = new THREE.Group().add(dotsOf(points, view.arm || pose.is_outlier ? RED : MAGENTA, size * 1.6));
    if (pose.sight) own.add(fanOf(unpack(pose.sight)));
    const axes = new THREE.Group();
    if (pose.frame) {
      const length = 0.08 * view.foci.at(-1).radius;
      axes.add(axesOf(pose.frame, length));
      own.add(axesOf(pose.frame, 2 * length));
    }
    return { own, faint: faint.add(axes), axes };
  }

  /** The three.js scene of a view. `show` puts it at a pose, or with `joints`, on the way there. */
  function stageOf(view) {
    const scene = new THREE.Scene();
    const lamp = new THREE.DirectionalLight(0xffffff, 0.5);
    const sky = new THREE.HemisphereLight(0xffffff, 0x8a8f99, 0.62);
    sky.position.set(0, 0, 1);
    scene.add(lamp, sky);

    const chain = view.arm && chainOf(view.arm);
    if (chain) scene.add(chain.bodies[0]);
    const meshes = view.parts.map(meshOf);
    view.parts.forEach((part, index) => (part.body === null ? scene : chain.bodies[part.body]).add(meshes[index]));

    const errors = unpack(view.errors);
    const kept = view.poses.filter((pose) => pose.value !== null && !pose.is_outlier);
    const scale = scaleOf([...errors.filter((_, index) => index % 4 === 3), ...kept.map((pose) => pose.value)]);
    const errorDots = errorDotsOf(errors, scale);
    const marks = view.poses.map((pose) => marksOf(pose, view, scale));
    scene.add(errorDots, ...marks.flatMap((mark) => [mark.own, mark.faint]));

    function show(at, joints, options) {
      const pose = view.poses[at];
      if (chain) chain.move(joints || pose.joints);
      view.parts.forEach((part, index) => {
        meshes[index].visible = !part.settings || part.settings.includes(pose.setting);
      });
      marks.forEach((mark, index) => {
        mark.own.visible = index === at && !joints;
        mark.faint.visible = options.all && !mark.own.visible && (!chain || view.poses[index].setting === pose.setting);
        mark.axes.visible = options.axes;
      });
      errorDots.visible = options.errors;
    }
    return { view, scene, lamp, chain, scale, show, hasErrors: errors.length > 0 };
  }

  // ---- The camera ----

  /** A camera that orbits a centre under the mouse or the fingers, and calls `changed` whenever it has moved. */
  function orbitOn(canvas, changed) {
    const camera = new THREE.PerspectiveCamera(FIELD_DEG);
    const tangent = Math.tan((FIELD_DEG / 2) * (Math.PI / 180));
    const centre = new THREE.Vector3();
    const pointers = new Map();
    let heading = 0;
    let elevation = 0;
    let radius = 1; // of the ball about the centre that just fits the picture
    camera.up.set(0, 0, 1);

    const mmPerPixel = () => (2 * radius) / Math.min(canvas.clientWidth, canvas.clientHeight);

    function aim() {
      const distance = (mmPerPixel() * canvas.clientHeight) / 2 / tangent;
      const level = Math.cos(elevation);
      camera.position.set(level * Math.cos(heading), level * Math.sin(heading), Math.sin(elevation));
      camera.position.multiplyScalar(distance).add(centre);
      camera.lookAt(centre);
      camera.aspect = canvas.clientWidth / canvas.clientHeight;
      camera.near = distance / 20;
      camera.far = distance * 200;
      camera.updateProjectionMatrix();
    }

    function focusOn(focus) {
      const [x, y, z] = focus.towards_eye;
      heading = Math.atan2(y, x);
      elevation = Math.atan2(z, Math.hypot(x, y));
      centre.fromArray(focus.centre);
      radius = 1.08 * focus.radius;
    }

    function zoom(factor) {
      radius = Math.min(Math.max(radius * factor, 1e-3), 1e6);
      changed();
    }

    function pan(right, down) {
      centre.add(new THREE.Vector3(-right, down, 0).multiplyScalar(mmPerPixel()).applyQuaternion(camera.quaternion));
    }

    canvas.addEventListener("pointerdown", (event) => {
      pointers.set(event.pointerId, event);
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("lostpointercapture", (event) => pointers.delete(event.pointerId));
    canvas.addEventListener("contextmenu", (event) => event.preventDefault());
    canvas.addEventListener("pointermove", (event) => {
      const before = pointers.get(event.pointerId);
      if (!before) return;
      const right = event.clientX - before.clientX;
      const down = event.clientY - before.clientY;
      const other = [...pointers.values()].find((pointer) => pointer !== before);
      pointers.set(event.pointerId, event);
      if (other) {
        const gap = (pointer) => Math.hypot(pointer.clientX - other.clientX, pointer.clientY - other.clientY) + 1;
        pan(right / 2, down / 2);
        zoom(gap(before) / gap(event));
      } else if (event.shiftKey || event.buttons > 1) {
        pan(right, down);
      } else {
        heading -= 0.008 * right;
        elevation = Math.min(Math.max(elevation + 0.008 * down, -1.55), 1.55);
      }
      changed();
    });
    // Until the view is clicked, the wheel scrolls the page.
    canvas.addEventListener("wheel", (event) => {
      if (document.activeElement !== canvas && !event.ctrlKey) return;
      event.preventDefault();
      zoom(Math.exp(Math.min(Math.max(event.deltaY / 500, -0.3), 0.3)));
    }, { passive: false });
    return { camera, aim, focusOn, zoom, mmPerPixel };
  }

  // ---- The overlays ----

  /** Plot a pose's profile or pixels, at one scale for both axes and all poses. */
  function drawInset(inset, points) {
    const canvas = element("inset").querySelector("canvas");
    const pen = canvas.getContext("2d");
    const [width, height] = [0, 1].map((axis) => inset.high[axis] - inset.low[axis]);
    const [margin, footer] = [6, 34];
    const scale = Math.min((canvas.width - 2 * margin) / width, (canvas.height - margin - footer) / height);
    const left = (canvas.width - scale * width) / 2;
    const top = (canvas.height - footer + margin - scale * height) / 2;
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.fillStyle = "#eef1f5";
    pen.fillRect(left, top, scale * width, scale * height);
    pen.fillStyle = "#b91c1c";
    const side = points.length > 2 ? 4 : 12;
    for (let start = 0; start < points.length; start += 2) {
      const down = inset.is_image ? points[start + 1] - inset.low[1] : inset.high[1] - points[start + 1];
      pen.fillRect(left + scale * (points[start] - inset.low[0]) - side / 2, top + scale * down - side / 2, side, side);
    }
    pen.fillStyle = "#6b7280";
    pen.font = "23px system-ui, sans-serif";
    pen.textAlign = "center";
    const size = inset.is_image ? "" : Math.round(width) + " mm × " + Math.round(height) + " mm";
    pen.fillText(points.length ? size : "nothing at this pose", canvas.width / 2, canvas.height - 6);
  }

  /** A bar of a round length, which holds at the centre of the view. */
  function drawRuler(mmPerPixel) {
    const most = 90 * mmPerPixel;
    const decade = 10 ** Math.floor(Math.log10(most));
    const length = decade * [5, 2, 1].find((factor) => factor * decade <= most * 1.001);
    element("ruler").querySelector("span").textContent = shortNumber(length) + " mm";
    element("ruler").querySelector("div").style.width = length / mmPerPixel + "px";
  }

  function withText(tag, text) {
    return Object.assign(document.createElement(tag), { textContent: text });
  }

  function drawScale(title, scale) {
    element("scale").querySelector("span").textContent = title;
    element("ramp").style.background = "linear-gradient(to right, " + RAMP.join() + ")";
    element("ticks").replaceChildren(...[scale.low, scale.high].map((value) => withText("span", shortNumber(value))));
  }

  // ---- The controls ----

  function start(views, canvas, context) {
    const renderer = new THREE.WebGLRenderer({ canvas, context, alpha: true });
    const orbit = orbitOn(canvas, redraw);
    const stages = [];
    let stage;
    let at = 0;
    let focus = 0;
    let arrivalMs = null; // while playing, when the arm reaches the pose `at`
    let isDue = false;

    /** The joint values through which the arm comes to the pose `at`; none if its route is unknown. */
    function route() {
      const poses = stage.view.poses;
      return at && poses[at].way.length ? [poses[at - 1].joints, ...poses[at].way] : [];
    }

    /** The joint values on the way to the pose, or null once the arm is there. */
    function jointsAt(nowMs) {
      const stops = route();
      if (arrivalMs === null || nowMs >= arrivalMs || !stops.length) return null;
      const along = Math.max(1 - (arrivalMs - nowMs) / moveMs(), 0) * (stops.length - 1);
      const leg = Math.floor(along);
      return stops[leg].map((value, joint) => value + (along - leg) * (stops[leg + 1][joint] - value));
    }

    function moveMs() {
      return MOVE_MS * Math.max(route().length - 1, 0);
    }

    function draw(nowMs) {
      isDue = false;
      if (!canvas.clientWidth) return; // the page is being printed
      if (arrivalMs !== null && nowMs > arrivalMs + DWELL_MS) {
        goTo(at + 1);
        arrivalMs = nowMs + moveMs();
      }
      const errors = element("errors").checked;
      stage.show(at, jointsAt(nowMs), { all: element("all").checked, errors, axes: focus > 0 });
      renderer.setPixelRatio(Math.min(window.devicePixelRatio, 2));
      renderer.setSize(canvas.clientWidth, canvas.clientHeight, false);
      orbit.aim();
      stage.lamp.position.set(0.3, 0.5, 1).applyQuaternion(orbit.camera.quaternion);
      renderer.render(stage.scene, orbit.camera);
      drawRuler(orbit.mmPerPixel());
      element("scale").hidden = !stage.scale.isUsed || (stage.hasErrors && !errors);
      if (arrivalMs !== null) redraw();
    }

    /** Draw at the next frame, once however often this is called. Nothing is drawn while nothing changes. */
    function redraw() {
      if (!isDue) requestAnimationFrame(draw);
      isDue = true;
    }

    function goTo(index) {
      const { poses, inset } = stage.view;
      at = (index + poses.length) % poses.length;
      element("slider").value = at;
      element("label").textContent = poses[at].label;
      element("label").classList.toggle("bad", poses[at].is_outlier);
      if (inset) drawInset(inset, unpack(poses[at].inset));
      redraw();
    }

    function setPlaying(isPlaying) {
      arrivalMs = isPlaying ? performance.now() - DWELL_MS : null;
      element("play").textContent = isPlaying ? "Pause" : "Play";
      redraw();
    }

    function stepTo(index) {
      setPlaying(false);
      goTo(index);
    }

    function look(index) {
      focus = index;
      orbit.focusOn(stage.view.foci[index]);
      redraw();
    }

    function open(index) {
      const view = views[index];
      stage = stages[index] ??= stageOf(view);
      const buttons = view.foci.map((each) => Object.assign(withText("button", each.name), { type: "button" }));
      buttons.forEach((button, number) => button.addEventListener("click", () => look(number)));
      element("foci").replaceChildren(...buttons);
      element("caption").textContent = view.caption;
      element("slider").max = view.poses.length - 1;
      element("all").checked = view.shows_all;
      element("errors").parentElement.hidden = !stage.hasErrors;
      element("inset").hidden = !view.inset;
      element("inset").querySelector("span").textContent = view.inset ? view.inset.title : "";
      drawScale(view.scale_title, stage.scale);
      look(0);
      stepTo(view.first_pose);
    }

    const togglePlaying = () => setPlaying(arrivalMs === null);
    const keys = new Map([
      ["ArrowLeft", () => stepTo(at - 1)],
      ["ArrowRight", () => stepTo(at + 1)],
      [" ", togglePlaying],
      ["+", () => orbit.zoom(0.8)],
      ["-", () => orbit.zoom(1.25)],
    ]);
    canvas.addEventListener("keydown", (event) => {
      if (!keys.has(event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys.get(event.key)();
    });
    element("play").addEventListener("click", togglePlaying);
    element("back").addEventListener("click", keys.get("ArrowLeft"));
    element("next").addEventListener("click", keys.get("ArrowRight"));
    element("slider").addEventListener("input", (event) => stepTo(Number(event.target.value)));
    element("all").addEventListener("change", redraw);
    element("errors").addEventListener("change", redraw);
    element("stills").addEventListener("change", () => root.classList.toggle("hides-stills"));
    element("stills").parentElement.hidden = !root.nextElementSibling?.matches(".pair, .row");
    element("choice").append(...views.map((view) => withText("option", view.name)));
    element("choice").addEventListener("change", (event) => open(event.target.selectedIndex));
    element("choice").parentElement.hidden = views.length < 2;
    new ResizeObserver(redraw).observe(canvas);
    open(0);

    // The flange's pose as it is drawn, row by row, for the tests.
    root.drawnFlange = () => stage.chain.bodies.at(-1).matrixWorld.clone().transpose().elements;
  }

  // Without WebGL, or if anything above fails, the view stays hidden and the stills remain.
  document.addEventListener("DOMContentLoaded", () => {
    const canvas = element("picture");
    const context = canvas.getContext("webgl", { antialias: true, alpha: true });
    if (!context) return;
    start(JSON.parse(root.querySelector("script[type='application/json']").textContent), canvas, context);
    root.hidden = false;
    root.classList.add("hides-stills");
  });
})();
