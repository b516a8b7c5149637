package stories

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"golang.org/x/net/dns/dnsmessage"

	"picket/internal/testkit"
)

// This file has the disks and the name server. Both are mounted in the suite's own namespace.

func mount(source, target, kind string, flags uintptr, options string) {
	GinkgoHelper()
	if os.Getenv(ownMounts) == "" {
		testkit.Unavailable("a mount namespace (unshare --mount)")
	}
	Expect(syscall.Mount(source, target, kind, flags, options)).To(Succeed())
	DeferCleanup(syscall.Unmount, target, syscall.MNT_DETACH)
}

// smallDisks gives every node a file system of 1 MiB as its dir.
var smallDisks = beforehand(func(d *deployment) {
	for _, p := range d.Nodes() {
		Expect(os.MkdirAll(disk(p), 0o700)).To(Succeed())
		mount("tmpfs", disk(p), "tmpfs", 0, "size=1m")
		d.configure(p, "dir "+disk(p))
	}
})

// smallSentinelDisks does the same for the folder of each sentinel's config.
var smallSentinelDisks = beforehand(func(d *deployment) {
	for _, p := range d.Sentinels() {
		Expect(os.MkdirAll(disk(p), 0o700)).To(Succeed())
		mount("tmpfs", disk(p), "tmpfs", 0, "size=1m")
	}
})

func disk(p *process) string {
	if p.Sentinel {
		return p.Dir
	}
	return filepath.Join(p.Dir, "disk")
}

func setReadOnly(readOnly bool, nodes ...*process) {
	GinkgoHelper()
	flags := uintptr(syscall.MS_REMOUNT | syscall.MS_BIND)
	if readOnly {
		flags |= syscall.MS_RDONLY
	}
	for _, p := range nodes {
		Expect(syscall.Mount("", disk(p), "", flags, "")).To(Succeed())
	}
}

// fillDisks has another program take all the room that is left.
func fillDisks(nodes ...*process) {
	GinkgoHelper()
	for _, p := range nodes {
		Expect(os.WriteFile(filepath.Join(disk(p), "ballast"), make([]byte, 2<<20), 0o600)).To(MatchError(syscall.ENOSPC))
	}
}

func enlargeDisks(nodes ...*process) {
	GinkgoHelper()
	for _, p := range nodes {
		Expect(syscall.Mount("", disk(p), "", syscall.MS_REMOUNT, "size=32m")).To(Succeed())
	}
}

// nameServer knows the processes of one deployment, and is the only one that they ask.
type nameServer struct {
	conn  net.PacketConn
	hosts sync.Map // netip.Addr by name, with the final dot
	delay atomic.Int64
}

// hostNames makes the configs refer to nodes by name.
func hostNames(p *plan) {
	p.Domain = "story.test"
	beforehand(func(d *deployment) {
		d.names = startNameServer()
		for _, p := range d.Processes() {
			d.names.publish(p)
		}
	})(p)
}

func startNameServer() *nameServer {
	GinkgoHelper()
	// resolv.conf cannot name a port, so stories that run side by side differ in the host.
	host := fmt.Sprintf("127.53.%d.%d", rand.IntN(256), 1+rand.IntN(254))
	conn, err := net.ListenPacket("udp", host+":53")
	if errors.Is(err, os.ErrPermission) {
		Skip("a name server needs the right to listen on port 53")
	}
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(conn.Close)
	config := filepath.Join(GinkgoT().TempDir(), "resolv.conf")
	Expect(os.WriteFile(config, []byte("nameserver "+host+"\n"), 0o600)).To(Succeed())
	mount(config, "/etc/resolv.conf", "", syscall.MS_BIND, "")
	s := &nameServer{conn: conn}
	go s.serve()
	return s
}

func (s *nameServer) publish(p *process) {
	s.hosts.Store(p.HostName()+".", netip.MustParseAddr(p.Host()))
}

func (s *nameServer) slowDown(delay time.Duration) { s.delay.Store(int64(delay)) }

func (s *nameServer) serve() {
	for {
		packet := make([]byte, 1500)
		size, from, err := s.conn.ReadFrom(packet)
		if err != nil {
			return
		}
		var query dnsmessage.Message
		if query.Unpack(packet[:size]) != nil || len(query.Questions) != 1 {
			continue
		}
		if reply, err := s.answer(query).Pack(); err == nil {
			time.AfterFunc(time.Duration(s.delay.Load()), func() { _, _ = s.conn.WriteTo(reply, from) })
		}
	}
}

func (s *nameServer) answer(query dnsmessage.Message) *dnsmessage.Message {
	question := query.Questions[0]
	reply := &dnsmessage.Message{
		Header:    dnsmessage.Header{ID: query.ID, Response: true, Authoritative: true, RecursionAvailable: true},
		Questions: query.Questions,
	}
	switch host, known := s.hosts.Load(question.Name.String()); {
	case !known:
		reply.RCode = dnsmessage.RCodeNameError
	case question.Type == dnsmessage.TypeA:
		reply.Answers = []dnsmessage.Resource{{
			Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class},
			Body:   &dnsmessage.AResource{A: host.(netip.Addr).As4()},
		}}
	}
	return reply
}
