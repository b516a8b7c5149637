package listen_test

import (
	"context"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// Only Linux answers on all of 127.0.0.0/8 without being set up to.
var _ = It("dials from bind-source-addr", func() {
	set := open("--port", port(), "--bind-source-addr", "127.0.0.2")
	conn, err := set.Dial(context.Background(), set.Addr().String())
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(conn.Close)
	Expect(conn.LocalAddr().String()).To(HavePrefix("127.0.0.2:"))
})
