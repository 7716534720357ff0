package integration

import (
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
)

func TestPersonWithdrawsInABrowser(t *testing.T) {
	t.Parallel()
	w := serveWeb(t, "")
	b := newBrowser(t)
	w.consent("ann", "research", "expires_at", "2999-05-17T00:00:00Z")
	marketing := w.consent("ann", "marketing", "scope", "contact_info")
	w.consent("bob", "security")
	sql := w.connect(t, login{purpose: "marketing", subject: "ann"})
	sql.wantRows(selectEmail, "ann")

	b.open(w.link("ann"))
	b.wantPage("person", "Your consents", "Sending you news and offers", "Only your contact details", "17 May 2999", "You gave consent: Marketing")
	wantAbsent(t, b.text(), "Security", "last consent")
	b.follow(`button[value="` + marketing + `"]`)
	b.wantPage("person-withdrawn", "You have withdrawn this consent: Marketing", "You withdrew consent: Marketing", "This is your last consent")
	sql.wantDenied(selectEmail, "consent_withdrawn")

	b.do(chromedp.KeyEvent("\t"))
	b.load(chromedp.KeyEvent("\r"))
	b.wantPage("person-none-left", "You have withdrawn this consent: Research", "You have no active consents", "A request to erase your data is open")
	w.call("/consent/check?subject_id=ann&purpose=research", "").want(200, "false")

	w.consent(markup, "analytics")
	b.open(w.link(markup))
	b.wantPage("person-markup", markup, "does not depend on your consent")
	b.open(w.link("nobody"))
	b.wantPage("person-empty", "Nothing is on record")
	b.open(w.origin + "/my/cut-short")
	b.wantPage("person-bad-link", "This link does not work")
}

func TestPersonsLink(t *testing.T) {
	t.Parallel()
	w := serveWeb(t, "  public_listen: 127.0.0.1:0\n")
	public := "http://" + w.logged(t, "serving people's pages")[0].Addr
	own, others := w.consent("ann@example.com", "marketing"), w.consent("bob", "marketing")
	link := w.link("ann@example.com")
	path, onPublic := strings.CutPrefix(link, public)
	if !onPublic {
		t.Fatalf("%s is not on the public listener", link)
	}
	wantAbsent(t, link, "ann@", adminToken)

	page := w.fetch("GET", link+"?consent_id="+own+"&withdrawn="+own, "").want(200, own)
	wantAbsent(t, page.body, "have withdrawn", others, path)
	wantContains(t, page.header.Get("Referrer-Policy")+page.header.Get("Cache-Control")+page.header.Get("Content-Security-Policy"),
		"no-referrer", "no-store", "default-src 'none'", "frame-ancestors 'none'")
	for _, id := range []string{others, "", "x"} {
		w.fetch("POST", link, "consent_id="+id).want(404, "Nothing was changed")
	}
	w.fetch("POST", link[:len(link)-2], "consent_id="+own).want(404)
	w.fetch("GET", w.origin+"/console/", "", "Cookie", "consentproxy_session="+strings.TrimPrefix(path, "/my/")).want(303)

	doc, err := apiDescription()
	check(t, err)
	for _, private := range append(doc.Paths.InMatchingOrder(), "/", "/console/", "/console/login") {
		for _, method := range []string{"GET", "POST"} {
			w.fetch(method, public+private, "", "Authorization", "Bearer "+adminToken).want(404, "This link does not work")
		}
	}

	second := webOf(t, w.db.serve(t, clinicTables+adminSection+"  public_url: https://example.com/privacy/\n  link_lifetime: 1s\n"))
	brief, underURL := strings.CutPrefix(second.link("ann@example.com"), "https://example.com/privacy")
	if !underURL {
		t.Fatalf("%s is not under public_url", brief)
	}
	eventually(t, "the link to expire", func() bool { return w.fetch("GET", public+brief, "").status == 410 })
	w.fetch("POST", public+brief, "consent_id="+own).want(410, "expired")
	w.db.superuser(t).wantRows("SELECT subject_id FROM consent.active ORDER BY 1", "ann@example.com", "bob")

	w.consent("ann@example.com", "marketing")
	location := w.fetch("POST", second.origin+path, "consent_id="+own).want(303).header.Get("Location")
	w.fetch("GET", link+location, "").want(200, "You have withdrawn", "You still have another consent")
	wantAbsent(t, w.log(t)+second.log(t), path, brief)
}
