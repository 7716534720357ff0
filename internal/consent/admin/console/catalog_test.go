package console

import (
	"testing"

	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

func TestEveryKindOfRouteIsDescribed(t *testing.T) {
	columns := func(names ...string) (all []*schema.Column) {
		for _, name := range names {
			all = append(all, &schema.Column{Name: name})
		}
		return all
	}
	parsed, err := route.ParseCondition("kind = 'secret'")
	if err != nil {
		t.Fatal(err)
	}
	kind := parsed.Bind(nil, func(name string) *schema.Column { return columns(name)[0] })
	to := func(match route.Match) []route.Link {
		return []route.Link{{Table: &schema.Relation{Namespace: "public", Name: "members"}, Match: match}}
	}
	for want, owner := range map[string]route.Owner{
		"Each row belongs to the member whose id is in its column id. Some rows are about no person, and are never hidden; that depends on kind.": {
			Routes: []route.Route{{Columns: columns("id"), People: "member"}}, NotPersonal: kind,
		},
		"Each row belongs to a person in members, through tenant and no, depending on kind; and to a person in members, through email in any letter case.": {
			Routes: []route.Route{{When: kind, Columns: columns("tenant", "no"), Links: to(route.Equal)}, {Columns: columns("email"), Links: to(route.AsAlias)}},
		},
		"Each row belongs to the people whose id or alias is in its column email. It is a suppression list: a statement that leaves its people out tests all its rows.": {
			Routes: []route.Route{{Columns: columns("email"), Links: to(route.AsID), IsName: true}}, Suppression: true,
		},
	} {
		if got := describeSubject(&owner); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
