package transport

import (
	"context"
	"net"
	"slices"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// slowResolver asks a name server that takes delay to say that any name is 127.0.0.1.
func slowResolver(delay time.Duration) *net.Resolver {
	server, err := net.ListenPacket("udp", "127.0.0.1:0")
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(server.Close)
	go func() {
		query := make([]byte, 512)
		for _, from, err := server.ReadFrom(query); err == nil; _, from, err = server.ReadFrom(query) {
			const header, typeAndClass = 12, 4
			question := query[header : header+slices.Index(query[header:], 0)+1+typeAndClass]
			time.Sleep(delay)
			_, _ = server.WriteTo(slices.Concat(query[:2], []byte{0x81, 0x80, 0, 1, 0, 1, 0, 0, 0, 0}, question,
				[]byte{0xc0, header, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, 127, 0, 0, 1}), from)
		}
	}()
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("udp", server.LocalAddr().String())
	}}
}

var _ = Describe("A dial's time limit", func() {
	const limit = 300 * time.Millisecond

	It("leaves out the look-up of a name", func(ctx context.Context) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(listener.Close)
		_, port, _ := net.SplitHostPort(listener.Addr().String())
		dialer := net.Dialer{Resolver: slowResolver(2 * limit)}
		conn, err := dialWithin(ctx, limit, func(ctx context.Context, address string) (net.Conn, error) {
			return dialer.DialContext(ctx, "tcp4", address)
		}, "primary.test.:"+port)
		Expect(err).NotTo(HaveOccurred())
		Expect(conn.Close()).To(Succeed())
	})

	It("ends a connection that does not come about", func(ctx context.Context) {
		Expect(dialWithin(ctx, time.Millisecond, func(ctx context.Context, _ string) (net.Conn, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}, "primary:1")).Error().To(MatchError("dial primary:1: i/o timeout"))
	})
})

func TestTransport(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Transport")
}
