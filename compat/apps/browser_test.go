package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

const editPage = `<form id="edit" action="/save">
<input type="hidden" name="token" value="t1"> <input name="title" value="old"> <input name="locked" value="x" disabled>
<textarea name="body">a &amp; b</textarea> <input type="submit" name="commit" value="Save">
<input type="checkbox" name="on" checked> <input type="checkbox" name="off">
<select name="status"><option value="1"><option value="2" selected></select>
<select name="assignee"><option value=""><option value="7"></select>
<select name="labels" multiple><option value="1"></select>
</form>`

// serveForm returns the port of a server with one form, and a channel of what is posted to it.
func serveForm(t *testing.T) (int, <-chan url.Values) {
	posted := make(chan url.Values, 1)
	mux := http.NewServeMux()
	mux.HandleFunc("GET /edit", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, editPage) })
	mux.HandleFunc("GET /saved", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "Saved by Dragomir") })
	mux.HandleFunc("POST /save", func(w http.ResponseWriter, r *http.Request) {
		if err := r.ParseForm(); err != nil {
			t.Error(err)
		}
		posted <- r.PostForm
		http.Redirect(w, r, "/saved", http.StatusFound)
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return int(netip.MustParseAddrPort(server.Listener.Addr().String()).Port()), posted
}

func TestFormIsSentAsThePageFilledIt(t *testing.T) {
	port, posted := serveForm(t)
	got := sendAll(t.Context(), port, []request{{Get: "/edit", Form: "#edit", Set: map[string]string{"title": "new"}, Shows: "Saved"}})[0]
	want := page{statuses: []int{200, 302, 200}, path: "/saved", mentions: []mention{{people[3], "Dragomir"}}}
	if !got.hasStatusOf(want) || !got.hasContentOf(want) {
		t.Fatalf("got %s, want %s", got, want)
	}
	fields := url.Values{"token": {"t1"}, "title": {"new"}, "body": {"a & b"}, "on": {"on"}, "status": {"2"}, "assignee": {""}}
	if diff := cmp.Diff(fields, <-posted); diff != "" {
		t.Error(diff)
	}
}

func TestDirectRunMustMeetItsList(t *testing.T) {
	port, _ := serveForm(t)
	for entry, want := range map[string]string{
		`{get: /missing}`:                                "want status 200, got [404]",
		`{get: /saved, shows: Deleted}`:                  `without "Deleted"`,
		`{get: /edit, form: "#other"}`:                   "form #other: not in the page",
		`{get: /edit, form: "#edit", set: {titel: new}}`: "no field titel",
	} {
		list, err := parseRequests("list", []byte("- "+entry))
		check(t, err)
		if err := checkExpectations(list, sendAll(t.Context(), port, list)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", entry, err, want)
		}
	}
}

func TestEachPersonSignsInOnce(t *testing.T) {
	list := []request{{Name: "1", As: "a", Get: "/"}, {Name: "2", As: "b", API: "GET /"}, {Name: "3", As: "b", Get: "/"}, {Name: "4", As: "a", Get: "/"}}
	var got []string
	for _, r := range withSignIns(list, redmine{}.signIn) {
		got = append(got, r.Name)
	}
	if want := []string{"sign in as a", "1", "2", "sign in as b", "3", "4"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
