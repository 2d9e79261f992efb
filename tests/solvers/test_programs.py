"""Robot programs as poses: whatever changes the pose reached is applied or refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from solvers import InputError, read_recording

XYZ = np.array([[500.0, 10, 300], [520, -40, 310], [480, 60, 290]])
TURNS = Rotation.from_euler("xyz", [[170, 10, 20], [160, -15, 80], [-175, 5, -40]], degrees=True)
POSES = np.tile(np.eye(4), (3, 1, 1))
POSES[:, :3, :3], POSES[:, :3, 3] = TURNS.as_matrix(), XYZ


def shift(x=0, y=0, z=0, rz=0):
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = Rotation.from_euler("z", rz, degrees=True).as_matrix(), [x, y, z]
    return T


def fanuc(lines, frames="UF : 0, UT : 0"):
    points = "".join(
        f"P[{i}:\"at {i}\"]{{\n GP1:\n {frames}, CONFIG : 'N U T, 0, 0, 0',\n X = {x} mm, Y = {y} mm, Z = {z} mm,\n"
        f" W = {w} deg, P = {p} deg, R = {r} deg\n}};\n"
        for i, (x, y, z, w, p, r) in enumerate(np.hstack([XYZ, TURNS.as_euler("xyz", degrees=True)]), 1)
    )
    home = "P[9]{ GP1: UF : 0, UT : 1, J1= 0 deg, J2= 0 deg, J3= 0 deg, J4= 0 deg, J5= -90 deg, J6= 0 deg };"
    body = "".join(f"{i:4}:{line} ;\n" for i, line in enumerate(lines.split("|"), 1))
    return {"CAL.LS": f"/PROG CAL\n/ATTR\nOWNER = MNEDITOR;\n/MN\n{body}/POS\n{points}{home}\n/END\n"}


ROBTARGETS = [
    f"[{xyz},{q},[0,0,0,0],[9E9,9E9,9E9,9E9,9E9,9E9]]"
    for xyz, q in zip(XYZ.tolist(), TURNS.as_quat()[:, [3, 0, 1, 2]].tolist(), strict=True)
]


def rapid(lines, more=""):
    points = "".join(f"PERS robtarget p{i}:={target};\n" for i, target in enumerate(ROBTARGETS, 1))
    data = (
        "PERS tooldata tScan:=[TRUE,[[0,0,150],[1,0,0,0]],[1,[0,0,1],[1,0,0,0],0,0,0]];\n"
        "PERS tooldata tStill:=[FALSE,[[0,0,150],[1,0,0,0]],[1,[0,0,1],[1,0,0,0],0,0,0]];\n"
        'TASK PERS wobjdata wTable:=[FALSE,TRUE,"",[[100,0,0],[0,0,0,1]],[[0,20,0],[1,0,0,0]]];\n'
        'PERS wobjdata wTurning:=[FALSE,FALSE,"STN1",[[0,0,0],[1,0,0,0]],[[0,0,0],[1,0,0,0]]];\n'
    )
    return {
        "cal.mod": f"MODULE Cal\n{points}{data}{more}\nPROC main()\n{lines.replace('|', chr(10))}\nENDPROC\nENDMODULE"
    }


def krl(lines):
    points = "".join(
        f"DECL E6POS XP{i}={{X {x},Y {y},Z {z},A {a},B {b},C {c},S 6,T 2}}\n"
        f'DECL FDAT FP{i}={{TOOL_NO 0,BASE_NO 0,IPO_FRAME #BASE,POINT2[] " "}}\n'
        for i, (x, y, z, a, b, c) in enumerate(np.hstack([XYZ, TURNS.as_euler("ZYX", degrees=True)]), 1)
    )
    start = "GLOBAL INTERRUPT DECL 3 WHEN $STOPMESS==TRUE DO IR_STOPM ( )\nBAS (#INITMOV,0 )"
    return {
        "cal.dat": f"DEFDAT cal\n{points}ENDDAT",
        "cal.SRC": f"&ACCESS RVP\nDEF cal( )\n;FOLD INI\n{start}\n;ENDFOLD\n{lines.replace('|', chr(10))}\nEND",
    }


def urscript(lines, tcp="p[0.0,0.0,0.0,0.0,0.0,0.0]"):
    values = np.hstack([XYZ / 1000, TURNS.as_rotvec()]).tolist()
    points = "".join(f"global W{i}_p=p{pose}\nglobal W{i}_q=[1,2,3,4,5,6]\n" for i, pose in enumerate(values, 1))
    unused = "def approach(to):\nspeedl([0,0,1,0,0,0],1)\nmovel(to)\nend\n"
    return {"cal.script": f"def cal():\nset_tcp({tcp})\n{unused}{points}{lines.replace('|', chr(10))}\nend\n"}


def each(form, order="123"):
    return "|".join(form.replace("@", number) for number in order)


def read(folder, files, ids="abc"):
    """With a measurement for each id; letters join by order."""
    manifest = f'task = "tcp-stereo"\n[poses]\nfile = "{next(iter(files))}"\n[points]\nfile = "points.csv"'
    points = "id,x,y,z\n" + "".join(f"{name},1,2,3\n" for name in ids)
    for name, text in (files | {"recording.toml": manifest, "points.csv": points}).items():
        (folder / name).write_text(text, encoding="utf-8")
    return read_recording(folder)


L, MOVEL, LIN, UR = "L P[@:at @] 100mm/sec FINE", "MoveL p@,v100,fine,tool0;", "LIN XP@", "movel(W@_p, a=1.2, v=0.25)"
BACKWARDS = POSES[::-1]
APPLIED = [
    (fanuc(each(L, "321")), BACKWARDS, ""),
    (fanuc("UTOOL_NUM=0|!Offset; INC|//L P[1] 5mm/sec FINE INC|" + each("J P[@] R[1:v]% FINE ACC80 Wjnt")), POSES, ""),
    (fanuc(each(L + " TB 0.10sec,DO[1:Offset]=ON|MESSAGE[FINE; next]")), POSES, ""),
    (fanuc("J P[9] 50% FINE|" + each(L) + "|J PR[1:Park] 50% FINE"), POSES, r"9 in line 5 is given in joint values"),
    (fanuc(each(L, "12") + "|C P[1]\n    :  P[3] 50mm/sec FINE"), POSES, ""),
    (fanuc("FOR R[1]=1 TO 3|L P[R[1]] 50mm/sec FINE|CALL SCAN|ENDFOR"), POSES, "calls SCAN"),
    (fanuc("UTOOL_NUM=4|" + each(L), "UF : 0, UT : F"), POSES, "taught with UT 4"),
    (fanuc(each("L P[@] 50mm/sec CNT50|WAIT 1(sec)")), POSES, "corner zone"),
    (fanuc(each(L, "1")), POSES, "points that no move goes to"),
    (rapid(each("MoveLDO p@,v100,fine,tool0,doTrigger,1;", "321")), BACKWARDS, ""),
    (rapid(each(r"TriggL \Conc,p@,v100\T:=2,trig\T2:=other,fine,tool0\WObj:=wobj0;")), POSES, ""),
    (rapid(each(r"ArcLEnd p@,v100,seam1,weld1\Weave:=weave1,fine,tool0;")), POSES, ""),
    (rapid(each(r"MoveC p1,p@,v100,fine,tool0;|WaitTime\InPos,1;|SetDO scan,1;", "321")), BACKWARDS, ""),
    (rapid(each("IF a AND NOT (b) " + MOVEL) + "|WHILE n<3 DO n:=n+1; ENDWHILE"), POSES, ""),
    (rapid(each("MoveL Offs(p@,1,2,-3),v100,fine,tool0;")), shift(1, 2, -3) @ POSES, ""),
    (rapid(each(r"MoveL RelTool(p@,0,0,50\Rz:=30),v100,fine,tool0;")), POSES @ shift(z=50, rz=30), ""),
    (rapid(each("MoveJ Offs(p@,0,0,90),v100,z10,tool0;|" + MOVEL)), POSES, "do not stop"),
    (
        rapid(each(r"MoveL p@,v100,fine,tScan\WObj:=wTable;")),
        shift(100, rz=180) @ shift(y=20) @ POSES @ shift(z=-150),
        "tScan, wTable active. That was taken out",
    ),
    (rapid("MoveJ pHome,v500,z50,tool0;" + "".join(f"MoveL {p},v5,fine,tool0;" for p in ROBTARGETS)), POSES, "pHome"),
    (rapid(each(MOVEL + r"MoveAbsJ jPark\NoEOffs,v100,fine,tool0;")), POSES, "jPark in line"),
    (rapid(each(MOVEL, "3") + "Rest;", f"PROC Rest() {each(MOVEL, '21').replace('|', '')} ENDPROC"), BACKWARDS, ""),
    (rapid("MoveJ pHome,v5,fine,tool0;" + each(MOVEL), f"CONST robtarget pHome:={ROBTARGETS[2]};"), POSES, "go home"),
    (rapid(each(MOVEL + "Log p@;"), "RECORD r num a; num b; ENDRECORD PROC Log(robtarget p) Stop; ENDPROC"), POSES, ""),
    (rapid(each(MOVEL + r"Send CRobT(\Tool:=tool0);")), POSES, "calls Send"),
    (rapid(each(MOVEL, "121")), POSES[[0, 1, 0]], ""),
    (krl("PTP XHOME|" + each("FDAT_ACT=FP@|BAS(#CP_PARAMS,2)|" + LIN, "321")), BACKWARDS, "XHOME"),
    (krl(each("SLIN XP@ WITH $VEL=SVEL_CP(0.2,,LCPDAT1), $TOOL=STOOL2(FP@), $BASE=SBASE(FP@.BASE_NO)")), POSES, ""),
    (krl(each(LIN, "12") + "|CIRC XP1, XP3"), POSES, ""),
    (krl("$TOOL={X 0,Y 0,Z 80,A 0,B 0,C 0}|" + each(LIN)), POSES @ shift(z=-80), "taken out"),
    (krl("BAS(#BASE,2)|" + each(LIN)), POSES, "taught with BASE_NO 2"),
    (urscript("while (True):|" + each('$ 2 "W@"|movej(get_inverse_kin(W@_p, qnear=W@_q),\na=1)') + "|end"), POSES, ""),
    (urscript(each("movec(W1_p, W@_p, a=1)", "321")), BACKWARDS, ""),
    (urscript(each("movel(pose_trans(W@_p, p[0,0,.05,0,0,0]))")), POSES @ shift(z=50), ""),
    (urscript(each("t@ = pose_add(W@_p, p[0,0,.05,0,0,0]); movel(t@)")), shift(z=50) @ POSES, ""),
    (urscript(each("movel(pose_trans(pose_inv(p[.1,0,0,0,0,0]), W@_p))")), shift(-100) @ POSES, ""),
    (urscript(each(UR), "p[0,0,0.1,0,0,0]"), POSES @ shift(z=-100), "taken out"),
    (urscript(each("movej(W1_q)|" + UR)), POSES, "W1_q in line"),
]


@pytest.mark.parametrize(("files", "expected", "remark"), APPLIED)
def test_the_poses_are_those_that_the_flange_reaches(tmp_path, files, expected, remark):
    recording = read(tmp_path, files)
    assert recording.arm.T_base_flange[0] == pytest.approx(expected, abs=1e-9)
    assert remark in " ".join(recording.warnings) if remark else not recording.warnings


FANUC_OPTIONS = ["Tool_Offset,PR[1]", "Offset,PR[2:up]", "Offset", "VOFFSET,VR[1]", "INC", "Skip,LBL[1]", "RTCP", "New"]
REFUSED = [
    *((fanuc(each(f"{L} {option}")), "line 5: the move has the option") for option in FANUC_OPTIONS),
    (fanuc(each(L + "\n    :  Tool_Offset,PR[1]")), "option TOOL_OFFSET"),
    (fanuc(each(L + "|PR[1]=LPOS|PR[1,3:z]=PR[1,3:z]+50|L PR[1] 50mm/sec FINE")), r"changes PR\[1\]"),
    (fanuc(each(L + "|CALL NEXT|L PR[1] 50mm/sec FINE")), r"PR\[1\] is declared elsewhere"),
    (fanuc("P[2,3]=50|" + each(L)), r"changes P\[2\]"),
    (fanuc("UFRAME_NUM=2|" + each(L)), "UF 2 is selected"),
    (fanuc(each("UTOOL[1]=PR[@]|" + L), "UF : 0, UT : 1"), "shifts the moves"),
    (fanuc("Touch Offset PR[3]|" + each(L)), "shifts the moves"),
    (fanuc(each("Q P[@] 5mm/sec FINE")), "not understood"),
    (fanuc(each(L, "192")), "moves to 2 taught poses, but points.csv has 3.*joint values"),
    (rapid("PDispSet [[0,0,50],[1,0,0,0]];" + each(MOVEL)), "PDispSet shifts"),
    (rapid(r"IF moved PDispOn\ExeP:=p1,p2,tool0;" + each(MOVEL)), "PDispOn shifts"),
    (rapid("EOffsSet track;" + each(MOVEL)), "EOffsSet shifts"),
    (rapid(each(MOVEL + r"SearchL\Stop,di1,found,far,v5,tool0;")), "SearchL stops"),
    (rapid(each(MOVEL + "SpotL next,vmax,gun,spot,tool0;")), "SpotL is not understood"),
    (rapid(each("Measure p@;"), "PROC Measure(robtarget p) MoveL p,v5,fine,tool0; ENDPROC"), "p is set while"),
    (rapid(each("Lift p@;" + MOVEL), "PROC Lift(INOUT robtarget p) p.trans.z:=9; ENDPROC"), "Lift is not"),
    (rapid(each("p@.trans.z:=p@.trans.z+50;" + MOVEL)), "p1 is set while"),
    (rapid(each("Add p@.trans.z,50;" + MOVEL)), "p1 is set while"),
    (rapid("FOR i FROM 1 TO 3 DO|MoveL p1,v5,fine,tool0;|p1:=Offs(p1,0,0,9);|ENDFOR"), "p1 is set while"),
    (rapid("FOR i FROM 1 TO 3 DO MoveL Offs(p1,0,0,9*i),v5,fine,tool0; ENDFOR"), "not given in plain numbers"),
    (rapid(each("MoveL RelTool(p@,0,0,0\\Rx:=5\\Rz:=5),v5,fine,tool0;")), "several axes"),
    (rapid(each(MOVEL + "MoveL Offs(CRobT(),0,0,9),v5,fine,tool0;")), "is computed"),
    (rapid(each(MOVEL + "MoveL pNext,v5,fine,tool0;")), "pNext is declared elsewhere"),
    (rapid(each(MOVEL + "MoveL RelTool(p@,0,0,9),v5,fine,tool0;")), "moves to 6 taught poses"),
    (rapid(each(r"MoveL p@,v5,fine,tool0\Corr;")), r"option \\corr"),
    (rapid("tScan.tframe.trans.z:=9;" + each("MoveL p@,v5,fine,tScan;")), "tScan is set while"),
    (rapid(each("MoveL p@,v5,fine,tStill;")), "not held by the robot"),
    (rapid(each(r"MoveL p@,v5,fine,tool0\WObj:=wTurning;")), "wTurning moves"),
    (rapid(each("MoveL p@,v5,fine,tool@;")), "different tools"),
    (krl(each(LIN + "|LIN_REL {Z 50} #TOOL")), "cal.SRC, line 8: LIN_REL"),
    (krl(each("LIN XP@:{X 0,Y 0,Z 50,A 0,B 0,C 0}")), "is computed"),
    (krl(each(LIN + "|LIN {Z 50}")), "not a whole pose"),
    (krl(each(LIN + "|PTP {A6 50}")), "single joints"),
    (krl(each("XP@.Z=XP@.Z+50|" + LIN)), "XP1 is set while"),
    (krl("$BASE.Z=50|" + each(LIN)), "shifts the moves"),
    (krl("IF far THEN|$TOOL={X 0,Y 0,Z 80,A 0,B 0,C 0}|ENDIF|" + each(LIN)), "under a condition"),
    (krl(each(LIN, "12") + "|CIRC XP1, XP3, CA 90"), "is computed"),
    (krl(each("measure(XP@)")), "MEASURE is not understood"),
    (urscript(each(UR + "|movel(pose_trans(get_actual_tcp_pose(), p[0,0,.05,0,0,0]))")), "is computed"),
    (urscript(each("W@_p = pose_trans(W@_p, p[0,0,.05,0,0,0])|" + UR)), "W1_p is set while"),
    (urscript(each("W@_p[2] = 0.4|" + UR)), "W1_p is set while"),
    (urscript(each("servoj(get_inverse_kin(W@_p), t=1)")), "servoj moves"),
    (urscript(each(UR + "|approach(W@_p)")), "speedl moves"),
    (urscript(each("movej(get_inverse_kin(W@_p, tcp=p[0,0,.1,0,0,0]))")), "is computed"),
    (urscript("if long: set_tcp(p[0,0,.1,0,0,0]) end|" + each(UR)), "under a condition"),
    (urscript("thread go():|" + each(UR) + "|end|moving = run go()|kill moving"), "cut short"),
]


@pytest.mark.parametrize(("files", "message"), REFUSED)
@pytest.mark.parametrize("ids", ["abc", "123"])
def test_a_program_that_cannot_tell_the_pose_is_refused(tmp_path, files, message, ids):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files, ids)


@pytest.mark.parametrize("files", [fanuc(each(L, "312")), rapid(each(MOVEL, "312")), krl(each(LIN, "312"))])
def test_points_join_by_their_numbers_before_their_order(tmp_path, files):
    recording = read(tmp_path, files, "13")
    assert recording.ids == ("3", "1")
    assert recording.arm.T_base_flange[0] == pytest.approx(POSES[[2, 0]])


def test_routines_that_call_each_other_without_end_are_refused(tmp_path):
    routines = "".join(f"PROC r{i}() r{i + 1}; r{i + 1}; ENDPROC " for i in range(60))
    with pytest.raises(InputError, match="too often"):
        read(tmp_path, rapid("r0;", routines))


@given(
    st.sampled_from(APPLIED + REFUSED), st.floats(0, 1), st.integers(0, 8), st.text("[](){},;:=\\\n 1e.-P", max_size=3)
)
def test_a_damaged_program_gives_a_message_or_finite_poses(tmp_path_factory, case, place, cut, junk):
    *_, (name, text) = case[0].items()
    at = int(place * len(text))
    try:
        recording = read(tmp_path_factory.mktemp("program"), case[0] | {name: text[:at] + junk + text[at + cut :]})
    except InputError as error:
        assert "cal." in str(error).lower()
    else:
        assert np.isfinite(recording.arm.T_base_flange).all()
