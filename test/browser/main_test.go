//go:build browser

// Package browser drives the gateway's pages in headless Chromium.
package browser

import (
	"context"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	h "github.com/sentinel/sentinel/test/harness"
)

// shotsVariable names a folder that gets a picture of each page, to look at.
const shotsVariable = "SENTINEL_TEST_SCREENSHOTS"

func TestMain(m *testing.M) { h.Main(m) }

// tab is a page of a browser of its own, which can reach only this machine.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func newTab(t *testing.T) tab {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 4*h.Timeout)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.NoSandbox, chromedp.WindowSize(1280, 800), chromedp.WSURLReadTimeout(h.Timeout),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	h.Must(t, chromedp.Do(ctx))
	return tab{t, ctx}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) tab {
	b.t.Helper()
	h.Must(b.t, chromedp.Do(b.ctx, steps...))
	return b
}

func (b tab) open(address string) tab {
	b.t.Helper()
	return b.do(chromedp.Navigate(address))
}

func (b tab) click(selector string) tab {
	b.t.Helper()
	return b.do(chromedp.Click(chromedp.CSS(selector)))
}

func (b tab) typeInto(selector, text string) tab {
	b.t.Helper()
	return b.do(chromedp.SendKeys(chromedp.CSS(selector), text))
}

// answer has the page's next question answered, and keeps it for question.
func (b tab) answer(yes bool) tab {
	b.eval(fmt.Sprintf("window.confirm = (text) => { sessionStorage.question = text; return %t }", yes))
	return b
}

func (b tab) question() string { return b.eval("sessionStorage.question") }

// reload also sends a form again, as a person who confirms the browser's warning does.
func (b tab) reload() tab {
	b.t.Helper()
	return b.do(chromedp.Reload())
}

// eval is the value of a script as text, or "" while no page can run it.
func (b tab) eval(script string) string {
	value, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+script+")"))
	return value
}

// see waits until the page has loaded and shows each of texts.
func (b tab) see(texts ...string) tab {
	b.t.Helper()
	var shown string
	defer func() {
		if b.t.Failed() {
			b.t.Logf("the page shows:\n%s", shown)
		}
	}()
	for _, text := range texts {
		h.Eventually(b.t, fmt.Sprintf("the page shows %q", text), func() bool {
			shown = b.eval("document.readyState === 'complete' && document.body.innerText")
			return strings.Contains(shown, text)
		})
	}
	return b
}

func (b tab) shoot(name string) tab {
	b.t.Helper()
	if dir := os.Getenv(shotsVariable); dir != "" {
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		h.Must(b.t, err)
		h.WriteFile(b.t, dir, name+".png", string(picture))
	}
	return b
}

// signInAs takes a page with one provider's button through the provider of idp.mjs.
func (b tab) signInAs(name string) tab {
	b.t.Helper()
	return b.see("Continue with corp").click("a.primary").typeInto("input[name=as]", name+"\r")
}
