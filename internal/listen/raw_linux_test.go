package listen_test

import (
	"net"
	"path/filepath"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"picket/internal/config"
	"picket/internal/listen"
	"picket/internal/testkit"
)

var _ = Describe("a raw socket", func() {
	It("hands out connections with their addresses and options, and follows new settings", func() {
		settings := func(port int, keepalive string) *config.Common {
			cfg, err := config.LoadServer([]string{"--bind", "127.0.0.1", "--port", strconv.Itoa(port), "--tcp-keepalive", keepalive})
			Expect(err).NotTo(HaveOccurred())
			return &cfg.Common
		}
		port := testkit.FreePort()
		set, err := listen.OpenRaw(settings(port, "60"), zerolog.Nop())
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(set.Close)
		var raw *listen.Raw
		set.WatchRaw(func(r *listen.Raw) { raw = r })

		expectIdle := func(seconds int) {
			GinkgoHelper()
			client := testkit.Dial(set.Addr().String())
			var a listen.Accepted
			Eventually(func() (err error) { a, err = raw.Accept(); return err }).Should(Succeed())
			DeferCleanup(unix.Close, a.FD)
			Expect(a).To(Equal(listen.Accepted{FD: a.FD, Remote: client.LocalAddr().String(), Local: client.RemoteAddr().String(), IsLocal: true}))
			Expect(unix.GetsockoptInt(a.FD, unix.IPPROTO_TCP, unix.TCP_NODELAY)).To(Equal(1))
			Expect(unix.GetsockoptInt(a.FD, unix.SOL_SOCKET, unix.SO_KEEPALIVE)).To(Equal(1))
			Expect(unix.GetsockoptInt(a.FD, unix.IPPROTO_TCP, unix.TCP_KEEPIDLE)).To(Equal(seconds))
		}
		expectIdle(60)
		Expect(set.Update(settings(port, "90"), false)).To(Succeed())
		expectIdle(90)

		old := raw
		Expect(set.Update(settings(testkit.FreePort(), "90"), false)).To(Succeed())
		expectIdle(90)
		Expect(old.Accept()).Error().To(MatchError(net.ErrClosed))
	})
})

var _ = It("names unixsocketgroup when there is no such group, and leaves no socket", func() {
	path := filepath.Join(GinkgoT().TempDir(), "s")
	cfg, err := config.LoadServer([]string{"--port", "0", "--unixsocket", path, "--unixsocketgroup", "no-such-group"})
	Expect(err).NotTo(HaveOccurred())
	Expect(listen.Open(&cfg.Common, zerolog.Nop())).Error().To(MatchError(HavePrefix("unixsocketgroup: ")))
	Expect(path).NotTo(BeAnExistingFile())
})
