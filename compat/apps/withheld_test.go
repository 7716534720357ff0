package main

import (
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
)

func TestSecretsFollowClassesAndSubjects(t *testing.T) {
	rowOf := func(pairs ...string) row {
		r := row{}
		for i := 0; i < len(pairs); i += 2 {
			r[pairs[i]] = cell{text: strconv.Quote(pairs[i+1])}
		}
		return r
	}
	stored := snapshot{
		"users": {rowOf("id", "1", "name", "Leandra", "hash", "first-hash"), rowOf("id", "2", "name", "Lea", "hash", "second-hash")},
		"notes": {
			rowOf("user_id", "1", "text", "Both say this"), rowOf("user_id", "2", "text", "Both say this"),
			rowOf("user_id", "2", "text", "Only hers"), rowOf("user_id", "2", "text", "12345"), rowOf("user_id", "3", "text", "Nobody's"),
		},
	}
	users := catalog.Name{Schema: "public", Name: "users"}
	w := withholder{consenting: []string{"1"}, purpose: &enforce.Purpose{Classes: []catalog.Class{catalog.PII}}, tables: []catalog.Table{{
		Name: users, Subject: catalog.Subject{Kind: catalog.SubjectColumn, Column: "id"},
		Columns: []catalog.Column{{Name: "name", Class: catalog.PII}, {Name: "hash", Class: catalog.Confidential}},
	}, {
		Name: catalog.Name{Schema: "public", Name: "notes"}, Default: catalog.PII,
		Subject: catalog.Subject{Kind: catalog.SubjectReferences, Column: "user_id", Other: catalog.ColumnName{Table: users, Column: "id"}},
	}}}
	forbidden := []secret{{"first-hash", "users.hash", ""}, {"second-hash", "users.hash", ""}}
	if diff := cmp.Diff(forbidden, w.secrets(stored), cmp.AllowUnexported(secret{})); diff != "" {
		t.Error(diff)
	}
	w.purpose.NeedsConsent = true
	want := []secret{{"Nobody's", "notes.text", ""}, {"Only hers", "notes.text", "2"}, forbidden[0], forbidden[1], {"Lea", "users.name", "2"}}
	if diff := cmp.Diff(want, w.secrets(stored), cmp.AllowUnexported(secret{})); diff != "" {
		t.Error(diff)
	}
}
