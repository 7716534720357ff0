package integration

import (
	"context"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/jackc/pgx/v5"
)

func TestConsoleInABrowser(t *testing.T) {
	t.Parallel()
	w := serveWeb(t, "")
	b := newBrowser(t)
	b.open(w.origin)
	b.submit("#token", "wrong")
	b.wantPage("login", "That is not the admin token")
	b.submit("#token", adminToken)
	b.wantPage("overview-empty", "No statement was rejected in the last 24 hours")
	b.follow(`nav a[href="/console/erasure"]`)
	b.wantPage("erasure-empty", "There is no such request")

	w.call("/consent/withdraw", jsonObject("consent_id", w.consent(markup, "marketing", "source", markup))).want(200)
	w.call("/consent/withdraw", jsonObject("consent_id", w.consent("bob", "marketing"))).want(200)
	w.makeOverdue("bob")
	anonymous := w.connect(t, login{})
	for range 52 {
		anonymous.wantDenied(selectEmail, "purpose_missing")
	}
	alias := pgx.Identifier{markup}.Sanitize()
	denial := w.connect(t, login{purpose: "marketing", subject: markup, params: map[string]string{"application_name": markup}}).
		wantDenied("SELECT ssn AS "+alias+" FROM patients", "purpose_forbidden")
	_, auditID := denialOf(denial)

	b.follow(`nav a[href="/console/"]`)
	b.wantPage("overview-markup", "53\nRejected in 24 hours", "1\nOverdue erasures", "4\nUnclassified columns", "Time (UTC)",
		"No purpose given\n52", "Purpose may not use this data\n1", "app\n53", "patients.email\n52", "patients.ssn\n1")
	if drawn := evaluate[int](b, `[...document.querySelectorAll(".chart a title")].reduce((n, e) => n + parseInt(e.textContent), 0)`); drawn != 53 {
		t.Errorf("the bars add up to %d", drawn)
	}
	for _, way := range []string{"reason=purpose_forbidden", "column=patients.ssn"} {
		b.follow(`.ranking a[href*="` + way + `"]`)
		b.wantPage("events-markup", alias, denial.Hint, auditID)
		wantAbsent(t, b.text(), "No purpose given")
		b.follow(`nav a[href="/console/"]`)
	}
	b.follow(".chart a:last-of-type")
	b.wantPage("events-of-a-bar", "Until:", "Purpose may not use this data")
	b.follow(`nav a[href="/console/"]`)
	b.follow(`.ranking a[href*="client=app"]`)
	wantAbsent(t, b.text(), denial.Hint)
	b.do(chromedp.Click(chromedp.CSS("summary")))
	wantContains(t, b.text(), denial.Hint)
	b.follow("a[rel=next]")
	if n := b.count("details"); n != 3 {
		t.Errorf("the second page has %d events, want 3", n)
	}
	b.submit("#id", auditID)
	wantContains(t, b.text(), denial.Hint)

	b.follow(`nav a[href="/console/catalog"]`)
	b.wantPage("catalog-clinic", "4 columns are unclassified", "ssn\ttext\tsensitive", "city\ttext\tunclassified", "scratch", "contact_info")
	wantAbsent(t, b.text(), "consent.", "pg_")

	b.follow(`nav a[href="/console/subject"]`)
	b.wantPage("subject-start", "Enter a person’s id")
	b.submit("#id", "nobody")
	b.wantPage("subject-unknown", "Nothing is on record for nobody")
	b.follow(`nav a[href="/console/erasure"]`)
	b.wantPage("erasure-markup", markup, "30 days left", "Overdue", "3 days late")
	b.follow("tbody tr:last-child a")
	b.wantPage("subject-markup", "Consents of "+markup, "Marketing\tWithdrawn", "30 days left", "Purpose may not use this data")
	b.open(w.origin + "/console/subject?id=%00")
	b.wantPage("trouble", "holds a NUL byte")

	b.follow("header button")
	b.open(w.origin + "/console/catalog")
	b.wantElement("#token")
}

func TestConsoleGuards(t *testing.T) {
	t.Parallel()
	w := serveWeb(t, "")
	console := w.origin + "/console/"
	w.fetch("POST", console+"login", "token="+adminToken, "Sec-Fetch-Site", "cross-site").want(403)
	w.fetch("POST", console+"login", "token="+adminToken, "Origin", "https://example.com").want(403)
	set := w.fetch("POST", console+"login", "token="+adminToken).want(303).header.Get("Set-Cookie")
	wantContains(t, set, "HttpOnly", "SameSite=Lax")
	wantAbsent(t, set, adminToken)
	cookie, _, _ := strings.Cut(set, ";")

	for _, page := range []string{"", "events", "catalog", "subject?id=ann", "erasure"} {
		w.fetch("GET", console+page, "").want(303)
		w.fetch("GET", console+page, "", "Cookie", cookie+"x").want(303)
		policy := w.fetch("GET", console+page, "", "Cookie", cookie).want(200).header.Get("Content-Security-Policy")
		wantContains(t, policy, "default-src 'none'", "form-action 'self'", "frame-ancestors 'none'")
		wantAbsent(t, policy, "unsafe", "script-src")
	}
	for _, page := range []string{"events?since=x", "events?id=x", "events?after=x", "erasure?status=x"} {
		w.fetch("GET", console+page, "", "Cookie", cookie).want(400, "That cannot be looked up")
	}
	w.fetch("GET", w.origin+"/erasure/list", "", "Cookie", cookie).want(401)
	for _, refused := range []httpAnswer{
		w.fetch("GET", console+"enter/x", "").want(303),
		w.fetch("POST", console+"login", "token=").want(403),
		w.fetch("POST", console+"logout", "csrf=x", "Cookie", cookie).want(403),
	} {
		wantAbsent(t, refused.header.Get("Set-Cookie"), "consentproxy_session")
	}
}

func TestConsoleOpensFromTheDemo(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "output")
	out, err := os.Create(path)
	check(t, err)
	defer out.Close()
	demo := productCommand(context.Background(), t, "demo", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0")
	demo.Stdout, demo.Stderr = out, out
	check(t, demo.Start())
	defer func() {
		_ = demo.Process.Signal(syscall.SIGTERM) // Wait reports an earlier end
		if err := demo.Wait(); err != nil {
			t.Errorf("%v\n%s", err, readFile(t, path))
		}
	}()
	b := newBrowser(t)
	eventually(t, "the demo", func() bool { return strings.Contains(readFile(t, path), "Serving on") })
	links := regexp.MustCompile(`http://\S+`).FindAllString(readFile(t, path), -1)

	b.open(links[0])
	b.wantPage("overview", "Rejected statements", "customers.email", "3\nUnclassified columns")
	b.follow(`.choices a[href*="span=7d"]`)
	b.wantPage("overview-week", "Statements per 6 hours", "Consent withdrawn", "mailer", "reports")
	if n := b.count(".chart a"); n < 14 {
		t.Errorf("a week has only %d bars", n)
	}
	b.follow(`.tiles a[href*="event=observed"]`)
	b.wantPage("overview-observed", "would reject or filter", "legacy")
	b.follow(`nav a[href="/console/events"]`)
	b.do(chromedp.Click(chromedp.CSS("summary")))
	b.wantPage("events", "Audit id", "Older events")
	b.follow(`nav a[href="/console/catalog"]`)
	b.wantPage("catalog", "reviews", "Each row belongs to a person in customers, through customer_id")
	b.follow(`nav a[href="/console/erasure"]`)
	b.wantPage("erasure", "customer:3", "30 days left")
	b.follow("tbody a")
	b.wantPage("subject", "Consents of customer:3")
	b.open(links[1])
	b.wantPage("person-demo", "customer:1", "Marketing", "Research")
}
