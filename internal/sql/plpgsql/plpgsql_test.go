package plpgsql

import (
	"errors"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
)

const everyKindOfStep = `#variable_conflict use_column
		<<top>> DECLARE
			a CONSTANT numeric(5, 2) NOT NULL := e1; b s.t.c%TYPE; r t%ROWTYPE; p ALIAS FOR $1;
			c NO SCROLL CURSOR (k int) FOR q1;
		BEGIN
			r.f[e2] := e3;
			IF e4 THEN PERFORM e5; ELSIF e6 THEN NULL; ELSE SELECT x INTO STRICT a, top.b FROM y; END IF;
			CASE e7 WHEN 1, 2 THEN EXIT top WHEN e8; END CASE;
			FOR i IN REVERSE e9..e10 BY e11 LOOP INSERT INTO z VALUES (1) RETURNING v INTO a; END LOOP;
			FOR r IN q2 LOOP RETURN NEXT e12; END LOOP;
			OPEN c(k := e13); FETCH RELATIVE e14 FROM c INTO r; CLOSE c;
			RETURN QUERY (q3);
		EXCEPTION WHEN division_by_zero OR SQLSTATE '22000' THEN
			GET STACKED DIAGNOSTICS b = PG_EXCEPTION_DETAIL;
			RAISE EXCEPTION '%', e15 USING HINT = e16;
		END top`

func TestParseFindsEveryPieceOfSQL(t *testing.T) {
	program, err := Parse(everyKindOfStep)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, step := range program.Steps {
		if step.Action < Block {
			got = append(got, step.SQL+step.Cursor)
		}
	}
	want := []string{
		"SELECT e1", "q1", "SELECT r.f[e2]", "SELECT e3", "SELECT e4", "SELECT e5", "SELECT e6", "SELECT x FROM y",
		"SELECT (SELECT e7\n) IN (1, 2\n)", "SELECT e8", "SELECT e9", "SELECT e10", "SELECT e11", "INSERT INTO z VALUES (1) RETURNING v ",
		"q2", "SELECT e12", "SELECT e13", "SELECT e14", "c", "(q3)", "SELECT sqlerrm", "SELECT e15", "SELECT e16",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	variables := []Variable{
		{Name: "a", Type: "numeric(5, 2)"}, {Name: "b", Like: []string{"s", "t", "c"}}, {Name: "r", Type: "t"}, {Name: "p", AliasFor: "$1"},
		{Name: "k", Type: "int"}, {Name: "c"}, {Name: "i", Type: "integer"},
	}
	if diff := cmp.Diff(variables, program.Variables); diff != "" || !program.ReadsDetail {
		t.Errorf("reads the DETAIL: %v\n%s", program.ReadsDetail, diff)
	}
}

func TestParseNoticesDynamicSQL(t *testing.T) {
	for _, dynamic := range []string{"EXECUTE x INTO y USING z", "RETURN QUERY EXECUTE x", "FOR r IN EXECUTE x LOOP END LOOP", "OPEN c NO SCROLL FOR EXECUTE x"} {
		program, err := Parse("BEGIN " + dynamic + "; PERFORM 1; END")
		if err != nil || !program.Dynamic || !slices.ContainsFunc(program.Steps, func(s Step) bool { return s.SQL == "SELECT 1" }) {
			t.Errorf("%s: got %+v, %v", dynamic, program, err)
		}
	}
}

func TestParseRefusesWhatItCannotFollow(t *testing.T) {
	for _, body := range []string{"BEGIN IF x THEN END", "DECLARE x int", "BEGIN FOR IN LOOP", "DECLARE x % TYPE; BEGIN FETCH; GET; OPEN (; END"} {
		if _, err := Parse(body); !errors.Is(err, ErrSyntax) {
			t.Errorf("%s: got %v", body, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(everyKindOfStep)
	f.Add(`BEGIN EXECUTE 'a' INTO b USING c; WHILE d LOOP FOREACH e SLICE 1 IN ARRAY f LOOP COMMIT; END LOOP; END LOOP; ASSERT g, h; END`)
	f.Fuzz(func(t *testing.T, body string) {
		program, err := Parse(body)
		if err != nil {
			return
		}
		depth := 0
		for _, step := range program.Steps {
			if depth += map[Action]int{Block: 1, Loop: 1, End: -1}[step.Action]; depth < 0 || depth == 0 && step.Action == Branch {
				t.Fatalf("%q: a step outside every block", body)
			}
		}
		if depth != 0 {
			t.Errorf("%q: %d blocks are left open", body, depth)
		}
	})
}
