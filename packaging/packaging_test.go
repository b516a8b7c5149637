// Package packaging_test checks what a release is made of.
package packaging_test

import (
	"bytes"
	"debug/buildinfo"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

func TestPackaging(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "packaging")
}

func run(program string, args ...string) string {
	GinkgoHelper()
	out, err := exec.Command(program, args...).CombinedOutput()
	Expect(err).NotTo(HaveOccurred(), string(out))
	return string(out)
}

func read(path ...string) []byte {
	GinkgoHelper()
	data, err := os.ReadFile(filepath.Join(path...))
	Expect(err).NotTo(HaveOccurred())
	return data
}

var _ = It("links no method that nothing calls", func() {
	program := read(testkit.Binary())
	links := func(method string) bool { return bytes.Contains(program, []byte("go-redis/v9.cmdable."+method+"\x00")) }
	Expect(links("Info")).To(BeTrue(), "this spec no longer finds the methods that are linked")
	Expect(links("GeoRadiusByMemberStore")).To(BeFalse(),
		"something looks methods up by reflection, as text/template and html/template do, which costs 15 MB; "+
			"`go build -ldflags=-dumpdep ./cmd/picket 2>&1 | grep ReflectMethod` shows what")
})

var _ = Describe("A release", Ordered, ContinueOnFailure, func() {
	const name = "picket-1.2.3-" + runtime.GOOS + "-" + runtime.GOARCH
	var dist, deb string

	BeforeAll(func() {
		dist = GinkgoT().TempDir()
		deb = filepath.Join(dist, "picket_1.2.3_"+runtime.GOARCH+".deb")
		run("env", "DIST="+dist, "VERSION=1.2.3", "./dist.sh", runtime.GOOS+"/"+runtime.GOARCH)
		run("tar", "-C", dist, "-xzf", filepath.Join(dist, name+".tar.gz"))
	})

	It("has an archive with the program, and a notice for each module in it", func() {
		program := filepath.Join(dist, name, "picket")
		Expect(run(program, "--version")).To(HavePrefix("Picket 1.2.3 v="))
		info, err := buildinfo.ReadFile(program)
		Expect(err).NotTo(HaveOccurred())
		Expect(info.Deps).NotTo(BeEmpty())

		notices := string(read(dist, name, "THIRD-PARTY-NOTICES"))
		for _, module := range info.Deps {
			Expect(strings.Contains(notices, "\n"+module.Path+" "+module.Version+": ")).To(BeTrue(), module.Path)
		}
		for _, text := range []string{"The Go Authors", "Apache License", "prometheus/client_golang"} {
			Expect(strings.Contains(notices, text)).To(BeTrue(), text)
		}
		Expect(strings.Contains(notices, "onsi/ginkgo")).To(BeFalse(), "Ginkgo is not linked")
	})

	It("has a Debian package with the same, and the units", func() {
		root := GinkgoT().TempDir()
		run(testkit.Peer("dpkg-deb"), "--extract", deb, root)
		Expect(bytes.Equal(read(root, "usr/bin/picket"), read(dist, name, "picket"))).To(BeTrue())
		Expect(bytes.Equal(read(root, "usr/share/doc/picket/THIRD-PARTY-NOTICES"), read(dist, name, "THIRD-PARTY-NOTICES"))).To(BeTrue())
		for _, program := range []string{"server", "sentinel"} {
			Expect(string(read(root, "usr/lib/systemd/system", "picket-"+program+".service"))).To(
				ContainSubstring("ExecStart=/usr/bin/picket " + program + " /etc/picket/" + program + ".conf"))
			Expect(filepath.Join(root, "etc/picket", program+".conf")).To(BeARegularFile())
		}
	})

	It("gives lintian no error but the maintainer's missing address", func() {
		if !testkit.Soak() && os.Getenv("CI") != "true" {
			Skip("lintian is slow, so it runs in CI and in a soak")
		}
		report := run(testkit.Peer("lintian"), "--fail-on", "none", deb)
		var errors []string
		for line := range strings.Lines(report) {
			if strings.HasPrefix(line, "E: ") {
				errors = append(errors, strings.Fields(line)[2])
			}
		}
		Expect(errors).To(ConsistOf("malformed-contact"), report)
	})
})
