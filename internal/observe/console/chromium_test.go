//go:build external

package console_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// object is JSON.
type object = map[string]any

// chromium is a headless browser, driven by one goroutine over the DevTools pipe.
type chromium struct {
	commands, answers *os.File
	reader            *bufio.Reader
	asked             int
	// faults are the exceptions that pages have thrown, and what their policy has refused.
	faults []string
}

func startChromium(t *testing.T) *chromium {
	t.Helper()
	// Not t.TempDir, whose removal fails the test if a helper process is still writing.
	profile, err := os.MkdirTemp("", "chromium") //nolint:usetesting // see above
	harness.Check(t, err)
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--remote-debugging-pipe", "--window-size=1280,1000", "--user-data-dir=" + profile,
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox")
	}
	in, commands, err := os.Pipe()
	harness.Check(t, err)
	answers, out, err := os.Pipe()
	harness.Check(t, err)
	process := exec.Command("chromium", args...) //nolint:noctx // it exits when its pipe is closed
	process.ExtraFiles = []*os.File{in, out}
	harness.Check(t, process.Start())
	_, _ = in.Close(), out.Close()
	t.Cleanup(func() {
		_, _ = commands.Close(), answers.Close()
		defer time.AfterFunc(harness.Patience, func() { _ = process.Process.Kill() }).Stop()
		_, _ = process.Wait(), os.RemoveAll(profile)
	})
	return &chromium{commands: commands, answers: answers, reader: bufio.NewReader(answers)}
}

// call returns the result of a command, or else its error, as JSON.
func (c *chromium) call(t *testing.T, session, method string, params object) (result, failure string) {
	t.Helper()
	c.asked++
	command := object{"id": c.asked, "method": method, "params": params}
	if session != "" {
		command["sessionId"] = session
	}
	_, err := c.commands.WriteString(encode(t, command) + "\x00")
	harness.Check(t, err)
	harness.Check(t, c.answers.SetReadDeadline(time.Now().Add(harness.Patience)))
	for {
		message, err := c.reader.ReadString(0)
		harness.Check(t, err)
		message = strings.TrimSuffix(message, "\x00")
		switch event := harness.Get(message, "method"); {
		case harness.Get(message, "id") == fmt.Sprint(c.asked):
			return harness.Get(message, "result"), harness.Get(message, "error")
		case event == `"Runtime.exceptionThrown"`, event == `"Log.entryAdded"` && harness.Get(message, "params", "entry", "source") == `"security"`:
			c.faults = append(c.faults, message)
		}
	}
}

func encode(t *testing.T, value any) string {
	t.Helper()
	data, err := json.Marshal(value)
	harness.Check(t, err)
	return string(data)
}

// tab is a page, used as a person would: by what it says, with the mouse and the keys.
type tab struct {
	*chromium
	t       *testing.T
	session string
}

// open opens a tab. The test fails if it has a fault.
func (c *chromium) open(t *testing.T, url string) *tab {
	t.Helper()
	p := &tab{chromium: c, t: t}
	target := json.RawMessage(harness.Get(p.must("Target.createTarget", object{"url": "about:blank"}), "targetId"))
	p.session = strings.Trim(harness.Get(p.must("Target.attachToTarget", object{"targetId": target, "flatten": true}), "sessionId"), `"`)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the page says:\n%s", p.eval("document.body.innerText"))
		}
		c.call(t, "", "Target.closeTarget", object{"targetId": target})
		for _, fault := range c.faults {
			t.Errorf("a fault in the page: %s", fault)
		}
		c.faults = nil
	})
	p.must("Runtime.enable", object{})
	p.must("Log.enable", object{})
	p.must("Page.navigate", object{"url": url})
	return p
}

func (p *tab) must(method string, params object) string {
	p.t.Helper()
	result, failure := p.call(p.t, p.session, method, params)
	if failure != "" {
		p.t.Fatalf("%s: %s", method, failure)
	}
	return result
}

// eval returns an expression's value as JSON, or "" if it throws or the page is between documents.
func (p *tab) eval(expression string) string {
	p.t.Helper()
	result, _ := p.call(p.t, p.session, "Runtime.evaluate", object{"expression": expression, "returnByValue": true, "awaitPromise": true})
	return harness.Get(result, "result", "value")
}

// find is an expression for the last element that a selector finds and that shows a text.
// An open dialog hides all else.
func (p *tab) find(selector, text string) string {
	return fmt.Sprintf(`[...(document.querySelector("dialog") ?? document).querySelectorAll(%s)]
		.findLast((e) => e.checkVisibility() && (e.innerText + (e.ariaLabel ?? "")).includes(%s))`, encode(p.t, selector), encode(p.t, text))
}

func (p *tab) has(selector, text string) bool { return p.eval("!!"+p.find(selector, text)) == "true" }

func (p *tab) await(selector, text string) {
	p.t.Helper()
	harness.Eventually(p.t, fmt.Sprintf("%s shows %q", selector, text), func() bool { return p.has(selector, text) })
}

// click has the element under the pointer take the click, so one that is covered fails.
// It aims and clicks in one turn of the page, in which nothing can move.
func (p *tab) click(selector, text string) {
	p.t.Helper()
	harness.Eventually(p.t, fmt.Sprintf("%s with %q can be clicked", selector, text), func() bool {
		return p.eval(`((e) => {
			e.scrollIntoView({block: "center"});
			const box = e.getClientRects()[0];
			return e.contains(document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2)) && (e.focus(), e.click(), true);
		})(`+p.find(selector, text)+")") == "true"
	})
}

// fill types over the text of the field with a name.
func (p *tab) fill(name, text string) {
	p.t.Helper()
	p.click("[name='"+name+"']", "")
	p.eval("document.activeElement.select()")
	p.must("Input.insertText", object{"text": text})
}

// press presses Tab or Enter.
func (p *tab) press(key string) {
	p.t.Helper()
	code := map[string]rune{"Tab": '\t', "Enter": '\r'}[key]
	for _, kind := range []string{"keyDown", "keyUp"} {
		p.must("Input.dispatchKeyEvent", object{"type": kind, "key": key, "code": key, "windowsVirtualKeyCode": code, "text": string(code)})
	}
}

// visit goes to a page of the console.
func (p *tab) visit(fragment string) {
	p.t.Helper()
	p.await(".shell", "")
	p.eval(`new Promise((shown) => { addEventListener("hashchange", () => shown(), {once: true}); location.hash = ` + encode(p.t, fragment) + ` })`)
}
