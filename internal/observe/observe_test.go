package observe_test

import (
	"errors"
	"net/http"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/observe"
)

func TestObserve(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "observe")
}

var _ = Describe("the HTTP listener", func() {
	var server *observe.Server
	BeforeEach(func() {
		var err error
		server, err = observe.Listen("0", observe.Options{
			Collect: func(m *observe.Metrics) { m.Flag("up", "Up.", true, "group", "a\"\n\xff") },
			Ready:   func() error { return errors.New("loading") },
		})
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(server.Close)
	})
	get := func(path string) (*http.Response, error) { return http.Get("http://" + server.Addr() + path) }

	It("binds to loopback unless told otherwise", func() {
		Expect(server.Addr()).To(HavePrefix("127.0.0.1:"))
	})

	It("keeps a label's text inside the label", func() {
		Expect(get("/metrics")).To(HaveHTTPBody(ContainSubstring("\npicket_up{group=\"a\\\"\\n\ufffd\"} 1\n")))
	})

	It("is alive while it says why it is not ready", func() {
		Expect(get("/livez")).To(HaveHTTPStatus(http.StatusOK))
		Expect(get("/readyz")).To(And(HaveHTTPStatus(http.StatusServiceUnavailable), HaveHTTPBody("loading\n")))
	})

	It("refuses a browser that knows it by a foreign name", func() {
		request, err := http.NewRequest(http.MethodGet, "http://"+server.Addr()+"/metrics", nil)
		Expect(err).NotTo(HaveOccurred())
		request.Header.Set("User-Agent", "Mozilla/5.0")
		Expect(http.DefaultClient.Do(request)).To(HaveHTTPStatus(http.StatusOK))
		request.Host = "site.example"
		Expect(http.DefaultClient.Do(request)).To(HaveHTTPStatus(http.StatusForbidden))
	})
})
