package interop

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

// browser is one tab of headless Chromium, driven through the DevTools protocol on a pair of pipes.
type browser struct {
	requests, replyPipe *os.File
	replies             *bufio.Reader
	lastID              int
	session             string
	// errors holds the page's uncaught exceptions and policy violations.
	errors []string
}

type params = map[string]any

func openBrowser(url string) *browser {
	GinkgoHelper()
	cmd := exec.Command(testkit.Peer("chromium"), "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--hide-scrollbars",
		"--remote-debugging-pipe", "--user-data-dir="+GinkgoT().TempDir())
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // Chromium does not start as root without it
	}
	theirIn, requests, err := os.Pipe()
	Expect(err).NotTo(HaveOccurred())
	replies, theirOut, err := os.Pipe()
	Expect(err).NotTo(HaveOccurred())
	cmd.ExtraFiles = []*os.File{theirIn, theirOut}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	Expect(cmd.Start()).To(Succeed())
	DeferCleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
		for _, pipe := range []*os.File{theirIn, requests, replies, theirOut} {
			_ = pipe.Close()
		}
	})

	b := &browser{requests: requests, replyPipe: replies, replies: bufio.NewReader(replies)}
	target := b.call("Target.createTarget", params{"url": "about:blank"})
	b.session = b.call("Target.attachToTarget", params{"targetId": target.TargetID, "flatten": true}).SessionID
	b.call("Runtime.enable", params{})
	b.call("Log.enable", params{})
	b.resize(1280, 1080)
	b.call("Page.navigate", params{"url": url})
	return b
}

// result has the fields of every reply that these specs use.
type result struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value string }
}

func (b *browser) call(method string, arguments params) result {
	GinkgoHelper()
	b.lastID++
	request := params{"id": b.lastID, "method": method, "params": arguments}
	if b.session != "" {
		request["sessionId"] = b.session
	}
	encoded, err := json.Marshal(request)
	Expect(err).NotTo(HaveOccurred())
	Expect(b.requests.Write(append(encoded, 0))).Error().NotTo(HaveOccurred())
	Expect(b.replyPipe.SetReadDeadline(time.Now().Add(4 * testkit.Patience))).To(Succeed())
	for {
		raw, err := b.replies.ReadBytes(0)
		Expect(err).NotTo(HaveOccurred())
		var message struct {
			ID     int
			Method string
			Params struct{ Entry struct{ Source string } }
			Result result
			Error  struct{ Message string }
		}
		Expect(json.Unmarshal(raw[:len(raw)-1], &message)).To(Succeed())
		if message.Method == "Runtime.exceptionThrown" || message.Params.Entry.Source == "security" {
			b.errors = append(b.errors, string(raw))
		}
		if message.ID == b.lastID {
			Expect(message.Error.Message).To(BeEmpty(), method)
			return message.Result
		}
	}
}

func (b *browser) evaluate(expression string) string {
	GinkgoHelper()
	return b.call("Runtime.evaluate", params{"expression": "String(" + expression + ")"}).Result.Value
}

// text returns a function that reads what an element shows.
func (b *browser) text(selector string) func() string {
	return func() string { return b.evaluate(`document.querySelector("` + selector + `")?.innerText`) }
}

func (b *browser) resize(width, height int) {
	GinkgoHelper()
	b.call("Emulation.setDeviceMetricsOverride", params{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false})
}

// screenshot saves a picture in $TEST_SCREENSHOTS, if that names a folder.
func (b *browser) screenshot(name string) {
	GinkgoHelper()
	if dir := os.Getenv("TEST_SCREENSHOTS"); dir != "" {
		Expect(os.WriteFile(filepath.Join(dir, name+".png"), b.call("Page.captureScreenshot", params{}).Data, 0o600)).To(Succeed())
	}
}
