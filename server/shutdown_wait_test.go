package server_test

import (
	"io"
	"strconv"
	"sync"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/servertest"
)

// heldWriter passes bytes on while its lock is free.
type heldWriter struct {
	sync.Mutex
	to io.Writer
}

func (w *heldWriter) Write(data []byte) (int, error) {
	w.Lock()
	defer w.Unlock()
	return w.to.Write(data)
}

var _ = It("A primary does not shut down until its replica has caught up", func() {
	primary := servertest.Start("--shutdown-timeout", "60")
	var link heldWriter
	port := relay(primary.Addr, func(to io.Writer, from io.Reader) {
		link.to = to
		_, _ = io.Copy(&link, from)
	})
	replica := servertest.Start("--replicaof", "127.0.0.1", strconv.Itoa(port))
	awaitLink(replica.Client)
	script(primary.Client, "SET first 1", "+OK", "WAIT 1 0", ":1")

	link.Lock()
	release := sync.OnceFunc(link.Unlock)
	defer release()
	script(primary.Client, "SET last 1", "+OK")
	primary.Dial().Tell("SHUTDOWN")
	Eventually(info(primary.Client, "blocked_clients")).Should(Equal("1"))
	Consistently(func() string { return primary.Ask("GET last") }, "500ms").Should(Equal(`"1"`))

	release()
	primary.Wait()
	script(replica.Client, "GET last", `"1"`)
})
