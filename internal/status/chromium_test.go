//go:build unix

package status

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/internal/testenv"
)

// browser is a tab of headless Chromium, driven by the DevTools protocol over a pipe.
type browser struct {
	t       *testing.T
	in, out *os.File
	answers *bufio.Reader
	stderr  testenv.Output
	session string
	id      int
	// faults are the page's uncaught exceptions and breaches of its policy.
	faults []string
}

type object = map[string]any

func startBrowser(t *testing.T) *browser {
	cmd := exec.Command(testenv.Program(t, "chromium"), "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--remote-debugging-pipe", "--user-data-dir="+t.TempDir())
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	b := &browser{t: t}
	commands, in, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	out, answers, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	b.in, b.out, b.answers = in, out, bufio.NewReader(out)
	cmd.ExtraFiles, cmd.Stderr, cmd.SysProcAttr = []*os.File{commands, answers}, &b.stderr, &syscall.SysProcAttr{Setpgid: true}
	cmd.Env = append(os.Environ(), "HOME="+t.TempDir())
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	_, _ = commands.Close(), answers.Close()
	t.Cleanup(func() {
		_ = in.Close() // which makes it quit
		defer time.AfterFunc(20*time.Second, func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }).Stop()
		_, _ = cmd.Wait(), out.Close()
	})
	target := b.call("Target.createTarget", object{"url": "about:blank"})["targetId"]
	b.session = b.call("Target.attachToTarget", object{"targetId": target, "flatten": true})["sessionId"].(string)
	b.call("Runtime.enable", nil)
	b.call("Log.enable", nil)
	return b
}

func (b *browser) call(method string, params object) object {
	b.t.Helper()
	b.id++
	command := object{"id": b.id, "method": method}
	if params != nil {
		command["params"] = params
	}
	if b.session != "" {
		command["sessionId"] = b.session
	}
	must(b.in.Write(append(must(json.Marshal(command)), 0)))
	_ = b.out.SetReadDeadline(time.Now().Add(2 * time.Minute)) // It only turns a hang into a message.
	for {
		text, err := b.answers.ReadString(0)
		var answer struct {
			ID            int
			Method        string
			Result, Error object
		}
		if err == nil {
			err = json.Unmarshal([]byte(text[:len(text)-1]), &answer)
		}
		switch {
		case err != nil || answer.Error != nil:
			b.t.Fatalf("%s: %v %v\n%s", method, err, answer.Error, b.stderr.String())
		case answer.ID == b.id:
			return answer.Result
		case answer.Method == "Runtime.exceptionThrown", answer.Method == "Log.entryAdded" && !strings.Contains(text, `"source":"network"`):
			b.faults = append(b.faults, text)
		}
	}
}

// eval returns the value of an expression as text. It is "<nil>" if that throws.
func (b *browser) eval(expression string) string {
	b.t.Helper()
	return fmt.Sprint(b.call("Runtime.evaluate", object{"expression": expression, "returnByValue": true})["result"].(object)["value"])
}

func (b *browser) text(selector string) string {
	b.t.Helper()
	return b.eval(fmt.Sprintf("[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.textContent).join()", selector))
}

// await waits until the visible elements that a selector finds hold a text.
func (b *browser) await(selector, want string) {
	b.t.Helper()
	testenv.Eventually(b.t, func() bool { return strings.Contains(b.text(selector), want) }, func() string {
		return fmt.Sprintf("%q in %s, which has %.2000q; faults: %q", want, selector, b.text(selector), b.faults)
	})
}

func (b *browser) press(key string) {
	b.t.Helper()
	event := object{"type": "keyDown", "key": key, "windowsVirtualKeyCode": map[string]int{"Tab": 9, "Enter": 13, "ArrowDown": 40}[key]}
	if key == "Enter" {
		event["text"] = "\r"
	}
	b.call("Input.dispatchKeyEvent", event)
	event["type"] = "keyUp"
	b.call("Input.dispatchKeyEvent", event)
}

// tabTo presses Tab until an element has the focus, and so fails for one that the keyboard cannot reach.
func (b *browser) tabTo(selector string) {
	b.t.Helper()
	for range 100 {
		if b.eval(fmt.Sprintf("document.activeElement.matches(%q)", selector)) == "true" {
			return
		}
		b.press("Tab")
	}
	b.t.Fatalf("the Tab key does not reach %s", selector)
}

func (b *browser) activate(selector string) {
	b.t.Helper()
	b.tabTo(selector)
	b.press("Enter")
}

// enter replaces the text of a field, and presses Enter.
func (b *browser) enter(selector, text string) {
	b.t.Helper()
	b.tabTo(selector)
	b.eval("document.activeElement.select()")
	b.call("Input.insertText", object{"text": text})
	b.press("Enter")
}
