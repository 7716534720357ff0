package integration

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

// markup would show as an element, or end an attribute, if a page did not escape it.
const markup = `"><img id=planted src=x><script>document.title='x'</script>`

// browser is one tab of a headless Chromium, in which pages' scripts are off.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func findChromium(t *testing.T) string {
	t.Helper()
	names := []string{
		"chromium", "chromium-browser", "google-chrome", "google-chrome-stable",
		"/Applications/Chromium.app/Contents/MacOS/Chromium", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
	}
	if chosen := os.Getenv("CONSENTPROXY_CHROMIUM"); chosen != "" {
		names = []string{chosen}
	}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Fatal("Chromium was not found: run scripts/ensure-chromium.sh, or set CONSENTPROXY_CHROMIUM to its program")
	return ""
}

func newBrowser(t *testing.T) *browser {
	t.Helper()
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(findChromium(t)), chromedp.Headless, chromedp.DisableGPU, chromedp.NoFirstRun, chromedp.StartTimeout(patience),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // it cannot start as root otherwise
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	}
	for _, flag := range []string{"disable-quic", "disable-background-networking", "disable-component-update", "disable-sync", "disable-dev-shm-usage"} {
		options = append(options, chromedp.Flag(flag, true))
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := &browser{t, ctx}
	b.do(chromedp.EmulateViewport(1200, 800))
	_, err := chromedp.Call(ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
	check(t, err)
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.ctx, steps...))
}

// load runs a step that leads to another page, and waits for it.
func (b *browser) load(step chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	_, err := chromedp.RunResponse(b.ctx, step)
	check(b.t, err)
}

func (b *browser) open(url string) {
	b.t.Helper()
	b.do(chromedp.Navigate(url))
}

// follow clicks a link or a button.
func (b *browser) follow(selector string) {
	b.t.Helper()
	b.wantElement(selector)
	b.load(chromedp.Click(chromedp.CSS(selector)))
}

func (b *browser) wantElement(selector string) {
	b.t.Helper()
	if b.count(selector) == 0 {
		b.t.Fatalf("no %s in:\n%s", selector, b.text())
	}
}

func (b *browser) count(selector string) int {
	b.t.Helper()
	return evaluate[int](b, "document.querySelectorAll("+strconv.Quote(selector)+").length")
}

// submit types into a field and presses Enter.
func (b *browser) submit(selector, text string) {
	b.t.Helper()
	b.load(chromedp.SendKeys(chromedp.CSS(selector), text+"\r"))
}

func evaluate[T any](b *browser, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression))
	check(b.t, err)
	return value
}

// text returns what a reader can see.
func (b *browser) text() string {
	b.t.Helper()
	return evaluate[string](b, "document.body.innerText")
}

// wantPage checks the visible text, and that the page is styled, holds no planted element, loads nothing
// else and fits a phone. If CONSENTPROXY_SCREENSHOTS names a directory, it saves pictures there.
func (b *browser) wantPage(name string, parts ...string) {
	b.t.Helper()
	wantContains(b.t, b.text(), parts...)
	if b.count("#planted, img, script") > 0 {
		b.t.Errorf("%s: markup became an element", name)
	}
	if !evaluate[bool](b, `getComputedStyle(document.body).margin == "0px" && !performance.getEntriesByType("resource").length`) {
		b.t.Errorf("%s: its style was blocked, or it loaded something", name)
	}
	for _, width := range []int64{360, 1200} {
		b.do(chromedp.EmulateViewport(width, 800))
		if got := evaluate[int64](b, "document.documentElement.scrollWidth"); got > width {
			b.t.Errorf("%s is %d pixels wide on a screen of %d", name, got, width)
		}
		if dir := os.Getenv("CONSENTPROXY_SCREENSHOTS"); dir != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			check(b.t, err)
			check(b.t, os.WriteFile(filepath.Join(dir, name+"-"+strconv.FormatInt(width, 10)+".png"), picture, 0o644))
		}
	}
}
