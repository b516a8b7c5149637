package acl_test

import (
	"bufio"
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"picket/internal/acl"
	"picket/internal/config"
	"picket/internal/resp"
	"picket/internal/testkit"
)

func TestACL(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "acl")
}

var commands = []acl.Command{
	{Name: "get", Categories: []string{"read"}},
	{Name: "set", Categories: []string{"write"}},
	{Name: "strlen", Categories: []string{"read"}},
	{Name: "select"}, {Name: "auth"}, {Name: "publish"}, {Name: "psubscribe"},
	{Name: "config"},
	{Name: "config|get", Categories: []string{"admin"}},
	{Name: "config|set", Categories: []string{"admin"}},
	{Name: "slaveof", Categories: []string{"admin"}},
	{Name: "picket", Categories: []string{"admin"}, AllowedWith: []string{"slaveof", "replicaof"}},
}

var probes = []string{
	"get a1", "get b1", "set a1", "set b1", "strlen b1", "select 0", "select 1", "auth x",
	"publish c1", "psubscribe c*", "psubscribe c1*", "config|get", "config|set", "slaveof", "picket",
}

func request(line string) acl.Request {
	args := bytes.Fields([]byte(line))
	r := acl.Request{Args: args, Command: slices.IndexFunc(commands, func(c acl.Command) bool { return c.Name == string(args[0]) })}
	if access, ok := map[string]acl.Access{"get": acl.Read, "set": acl.Write, "strlen": 0}[string(args[0])]; ok {
		r.Keys = []acl.Key{{Name: args[1], Access: access}}
	}
	return r
}

func allowed(user *acl.User) []string {
	return slices.DeleteFunc(slices.Clone(probes), func(line string) bool { return user.Check(request(line)) != nil })
}

func load(args ...string) (*acl.Registry, error) {
	GinkgoHelper()
	cfg, err := config.LoadServer(args)
	Expect(err).NotTo(HaveOccurred())
	return acl.New(commands, &cfg.Common)
}

func registry(args ...string) *acl.Registry {
	GinkgoHelper()
	r, err := load(args...)
	Expect(err).NotTo(HaveOccurred())
	return r
}

func run(r *acl.Registry, line string) string {
	GinkgoHelper()
	var w resp.Writer
	r.Run(&w, bytes.Fields([]byte("ACL "+line)), acl.Caller{User: r.Default(), Changed: func() {}})
	reply, err := resp.ReadValue(bufio.NewReader(bytes.NewReader(w.Buf)))
	Expect(err).NotTo(HaveOccurred())
	return reply.String()
}

func login(r *acl.Registry, name, password string) error {
	_, err := r.Authenticate([]byte(name), []byte(password), func() string { return "id=1" })
	return err
}

var _ = Describe("rules", func() {
	DescribeTable("allow exactly", func(rules string, want ...string) {
		r := registry()
		Expect(run(r, "SETUSER u "+rules)).To(Equal("+OK"))
		Expect(allowed(r.Find("u"))).To(ConsistOf(append(want, "auth x")))
	},
		Entry(nil, "on"),
		Entry(nil, "+@read +set ~a*", "get a1", "set a1"),
		Entry(nil, "+@read +set %R~a* %W~b*", "get a1", "set b1", "strlen b1"),
		Entry(nil, "+get ~a* (+set ~b*)", "get a1", "set b1"),
		Entry(nil, "+get ~a* (+set ~b*) clearselectors", "get a1"),
		Entry(nil, "+select|0", "select 0"),
		Entry(nil, "+select|0 -select"),
		Entry(nil, "+publish +psubscribe &c*", "publish c1", "psubscribe c*"),
		Entry(nil, "+CONFIG -config|set", "config|get"),
		Entry(nil, "+slaveof", "slaveof", "picket"),
		Entry(nil, "+slaveof -picket", "slaveof"),
		Entry(nil, "-picket +slaveof", "slaveof"),
		Entry(nil, "-picket +picket", "picket"),
		Entry(nil, "-picket -@all +slaveof", "slaveof", "picket"),
		Entry(nil, "+@admin -slaveof", "config|get", "config|set"),
		Entry(nil, "+@all ~* &* reset -module|load -restore-asking +@json -@bloom alldbs +ft.search -commandlog|get"),
	)

	It("cost nothing to check", func() {
		r := registry("--user", "u", "+get", "~a*")
		Expect(r.Default().Unrestricted()).To(BeTrue())
		user, get := r.Find("u"), request("get a1")
		Expect(user.Unrestricted()).To(BeFalse())
		Expect(testing.AllocsPerRun(100, func() { _ = user.Check(get) })).To(BeZero())
	})

	It("apply together or not at all", func() {
		r := registry("--user", "u", "+get", "~*")
		before := run(r, "LIST")
		Expect(run(r, "SETUSER u +set >pw -gte")).To(Equal("-ERR Error in ACL SETUSER modifier '-gte': Unknown command or category name in ACL"))
		Expect(run(r, "LIST")).To(Equal(before))
	})

	It("mean the same after they are written out and read back", func() {
		words := strings.Fields("on off nopass >p resetpass ~a* ~* %R~* %W~* %R~b* %W~b* ~x) resetkeys &c* &* resetchannels +@all -@all +@read -@read " +
			"+@admin -@admin +get -get +set +config -config +config|get -config|set +select|0 +select -select +slaveof +picket -picket +publish " +
			"(+set) (~b* +get) (%RW~* &c*) clearselectors reset")
		if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" { // which would be a random one
			Expect(seed.Set(strconv.FormatUint(testkit.Seed(), 10))).To(Succeed())
		}
		rapid.Check(GinkgoT(), func(t *rapid.T) {
			r := registry("--user", "u")
			for _, rules := range rapid.SliceOf(rapid.SliceOfN(rapid.SampledFrom(words), 1, 3)).Draw(t, "rules") {
				run(r, "SETUSER u "+strings.Join(rules, " "))
			}
			again, err := acl.New(commands, &config.Common{Users: r.Declarations(), ACLPubsubDefault: config.AllChannels})
			g := NewWithT(t)
			g.Expect(err).NotTo(HaveOccurred())
			g.Expect(allowed(again.Find("u"))).To(Equal(allowed(r.Find("u"))))
			g.Expect(run(again, "LIST")).To(Equal(run(r, "LIST")))
		})
	})
})

var _ = Describe("users", func() {
	It("log in with any of their passwords, while they are on", func() {
		r := registry("--requirepass", "main", "--user", "u", "on", ">one", ">two")
		Expect(r.LoginRequired()).To(BeTrue())
		Expect(login(r, "default", "main")).To(Succeed())
		Expect(login(r, "u", "one")).To(Succeed())
		Expect(login(r, "u", "main")).To(MatchError(HavePrefix("WRONGPASS")))
		run(r, "SETUSER u <one")
		Expect(login(r, "u", "one")).NotTo(Succeed())
		Expect(login(r, "u", "two")).To(Succeed())
		run(r, "SETUSER u off")
		Expect(login(r, "u", "two")).NotTo(Succeed())
		Expect(run(r, "LOG")).To(HavePrefix(`[["count" :3 "reason" "auth" "context" "toplevel" "object" "AUTH" "username" "u"`))
		Expect(r.Declarations()).To(ConsistOf(HaveField("Name", "u")))
	})

	It("can do nothing once deleted", func() {
		r := registry("--user", "u", "+@all", "~*", "&*")
		user := r.Find("u")
		Expect(run(r, "DELUSER u nobody")).To(Equal(":1"))
		Expect([]bool{user.Deleted(), user.Unrestricted()}).To(Equal([]bool{true, false}))
		Expect(allowed(user)).To(ConsistOf("auth x"))
	})

	It("keep a bounded log", func() {
		r := registry("--acllog-max-len", "2")
		for _, name := range []string{"a", "b", "c"} {
			Expect(login(r, strings.Repeat(name, 1<<20), "x")).NotTo(Succeed())
		}
		log := run(r, "LOG")
		Expect(strings.Count(log, `"count"`)).To(Equal(2))
		Expect(len(log)).To(BeNumerically("<", 1<<12))
		Expect(r.Denied(acl.DeniedAuth)).To(BeEquivalentTo(3))
	})

	It("stay out of the error for a broken line", func() {
		_, err := load("--user", "u", "on", "hunter2")
		Expect(err).To(MatchError(And(HavePrefix("command line: user u: "), Not(ContainSubstring("hunter2")))))
	})

	It("come from a file, all or none", func() {
		path := filepath.Join(GinkgoT().TempDir(), "users.acl")
		Expect(os.WriteFile(path, []byte("\ufeff# ours\r\nuser u on >a\"b +get ~*\r\n"), 0o600)).To(Succeed())
		r := registry("--aclfile", path)
		Expect(login(r, "u", `a"b`)).To(Succeed())
		user := r.Find("u")

		run(r, "SETUSER v on (+get ~*)")
		saved := run(r, "LIST")
		Expect(run(r, "SAVE")).To(Equal("+OK"))
		run(r, "SETUSER u reset")
		run(r, "SETUSER w")
		Expect(run(r, "LOAD")).To(Equal("+OK"))
		Expect(run(r, "LIST")).To(Equal(saved))
		Expect(allowed(user)).To(ContainElement("get a1"))

		Expect(os.WriteFile(path, []byte("user x on\nuser y +nosuch\n"), 0o600)).To(Succeed())
		Expect(run(r, "LOAD")).To(HavePrefix("-ERR " + path + `:2: user y: rule "+nosuch"`))
		Expect(run(r, "LIST")).To(Equal(saved))
	})
})

var _ = DescribeTable("a rule with a dotted name loads only if that can be a module's command", func(rule string, loads bool) {
	cfg := config.DefaultServer()
	cfg.Users = []config.User{{Name: "u", Rules: []string{rule}}}
	_, err := acl.New(append([]acl.Command{{Name: "bf.add"}}, commands...), &cfg.Common)
	if loads {
		Expect(err).NotTo(HaveOccurred())
	} else {
		Expect(err).To(MatchError(ContainSubstring("Unknown command")))
	}
},
	Entry(nil, "-json.set", true), Entry(nil, "-bf.add", true), Entry(nil, "-bf.debug", true),
	Entry(nil, "-bf.ad", false), Entry(nil, "-config.set", false), Entry(nil, "-str.len", false), Entry(nil, "-.get", false),
)
