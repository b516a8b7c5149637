package conncmd_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

func TestConncmd(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "connection commands")
}

func sentinel(program string, args ...string) *testkit.Client {
	GinkgoHelper()
	dir, port := GinkgoT().TempDir(), testkit.FreePort()
	file := filepath.Join(dir, "sentinel.conf")
	Expect(os.WriteFile(file, fmt.Appendf(nil, "bind 127.0.0.1\nport %d\ndir %q\n", port, dir), 0o600)).To(Succeed())
	testkit.Run(program, append(args, file)...)
	var conn net.Conn
	Eventually(func() (err error) {
		conn, err = net.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", port))
		return err
	}).Should(Succeed())
	return testkit.NewClient(conn)
}

var _ = It("answers and refuses as Redis's sentinel does", func() {
	theirs, ours := sentinel(testkit.Peer("redis-sentinel")), sentinel(testkit.Binary(), "sentinel")
	for _, line := range []string{
		"PING a b", "HELLO 4", "HELLO x", "HELLO 3 AUTH a", `HELLO 2 SETNAME "a b"`, "CLIENT GETNAME", "CLIENT SETNAME x",
		"CLIENT GETNAME", "CLIENT LIST ID x", "CLIENT LIST ID 999", "CLIENT LIST TYPE foo", "CLIENT LIST TYPE master", "CLIENT LIST a",
		"CLIENT KILL 1.1.1.1:1", "CLIENT KILL ID 0", "CLIENT KILL USER no", "CLIENT KILL SKIPME x", "CLIENT KILL ID 9 ADDR",
		"CLIENT KILL TYPE slave", "CLIENT PAUSE x", "CLIENT PAUSE -1", "CLIENT PAUSE 1 x", "CLIENT PAUSE 1 all x", "CLIENT UNBLOCK 1 x",
		"CLIENT UNBLOCK 99", "CLIENT NO-EVICT x", "CLIENT NO-EVICT on", "CLIENT TRACKING on prefix a",
		"CLIENT TRACKING on bcast prefix a", "CLIENT TRACKING on bcast prefix ab", "CLIENT TRACKING on",
		"CLIENT TRACKING on bcast prefix b", "CLIENT TRACKINGINFO", "CLIENT CACHING yes", "CLIENT TRACKING off",
		"CLIENT TRACKING on bcast", "CLIENT TRACKINGINFO", "CLIENT TRACKING off", "CLIENT GETREDIR", "CLIENT TRACKING on redirect 99",
		"CLIENT REPLY x", "CLIENT foo", "foo a b", "COMMAND LIST FILTERBY PATTERN pi*", "COMMAND LIST x", "COMMAND INFO nope",
		"COMMAND DOCS nope",
	} {
		Expect(ours.Ask(line)).To(Equal(theirs.Ask(line)), line)
	}
})
