package lua51_test

import (
	"runtime"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/script/lua51"
)

func TestLua51(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Lua 5.1")
}

var _ = Describe("The memory of a run", func() {
	var vm *lua51.VM
	run := func(source string) *lua51.Failure {
		GinkgoHelper()
		runtime.GC()
		fn, err := vm.Load("local t, s = {}, ('x'):rep(2^22) "+source, "test", vm.Env)
		Expect(err).NotTo(HaveOccurred())
		_, failure := vm.Run(fn)
		return failure
	}
	BeforeEach(func() {
		vm = lua51.New(func() error { return nil })
		vm.Env = vm.NewGlobals()
		vm.LimitHeap(16 << 20)
	})

	DescribeTable("is limited, and the next run is unharmed",
		func(source string) {
			Expect(run(source)).To(HaveField("Interrupt", MatchError(ContainSubstring("more than 16 MB of memory"))))
			Expect(run("for i = 1, 1e4 do t[i] = i end")).To(BeNil())
		},
		Entry("in tables", "for i = 1, 1e6 do t = {t, t} end"),
		Entry("in strings", "for i = 1, 20 do t[i] = s .. i end"),
		Entry("in table.concat", "for i = 1, 70 do t[i] = table.concat({s, i}) end"),
		Entry("in gsub", "for i = 1, 20 do t[i] = s:gsub('^x', 'y') end"),
		Entry("in error messages", "for i = 1, 20 do t[i] = {pcall(function() error(s) end)} end"),
		Entry("under pcall", "pcall(function() for i = 1, 20 do t[i] = s .. i end end)"),
	)

	It("does not include its garbage", func() {
		Expect(run("for i = 1, 20 do t[1] = s .. i end")).To(BeNil())
	})

	It("does not go to compiling a huge source", func() {
		vm.LimitHeap(1 << 30)
		Expect(run("assert(loadstring((' '):rep(2^24 + 1)))")).To(HaveField("Value", ContainSubstring("larger than 16 MB")))
	})
})
