package stdlib_test

import (
	"bytes"
	_ "embed"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/script/lua"
	"picket/server/internal/script/stdlib"
)

func TestStdlib(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Lua's library")
}

//go:embed testdata/outcome.lua
var outcomeSource string

// outcomes reads sources, and writes their outcomes, each after its length.
// The pcalls keep its own lines out of reach of the levels that a source gives to error.
const outcomes = `
for size in function() return io.read('*n') end do
	local _, _, result = pcall(pcall, outcome, io.read(size + 1):sub(2), %t)
	io.write(#result, ' ', result)
end`

func theirOutcomes(sources []string, run bool) []string {
	GinkgoHelper()
	var input bytes.Buffer
	for _, source := range sources {
		fmt.Fprintf(&input, "%d %s", len(source), source)
	}
	peer := exec.Command(testkit.Peer("lua5.1"), "-e", outcomeSource+fmt.Sprintf(outcomes, run))
	peer.Stdin, peer.Stderr = &input, GinkgoWriter
	written, err := peer.Output()
	Expect(err).NotTo(HaveOccurred())
	output, results := bytes.NewBuffer(written), make([]string, len(sources))
	for i := range results {
		var size int
		Expect(fmt.Fscan(output, &size)).To(Equal(1))
		results[i] = string(output.Next(size + 1)[1:])
	}
	return results
}

func compare(sources []string, run bool) {
	GinkgoHelper()
	l := lua.New(func() error { return nil })
	stdlib.Open(l)
	setUp, err := l.Load(outcomeSource, "=(command line)")
	Expect(err).NotTo(HaveOccurred())
	Expect(l.Run(setUp)).Error().To(BeNil())
	outcome := l.Globals.Get(lua.Constant("outcome")).Function()

	var differences []string
	for i, want := range theirOutcomes(sources, run) {
		got, failure := l.Run(outcome, l.String(sources[i]), lua.Bool(run))
		Expect(failure).To(BeNil(), sources[i])
		if got.String() != want {
			differences = append(differences, fmt.Sprintf("%s\n   ours: %s\nlua5.1: %s", sources[i], got, want))
		}
	}
	if len(differences) > 0 {
		Fail(fmt.Sprintf("%d of %d differ with TEST_SEED=%d:\n%s", len(differences), len(sources), testkit.Seed(), strings.Join(shortest(differences), "\n\n")))
	}
}

func shortest(texts []string) []string {
	slices.SortFunc(texts, func(a, b string) int { return len(a) - len(b) })
	return texts[:min(len(texts), 5)]
}

func generate(count int, one func(*rand.Rand) string) []string {
	if testkit.Soak() {
		count *= 100
	}
	random, sources := rand.New(rand.NewPCG(testkit.Seed(), 0)), make([]string, count)
	for i := range sources {
		sources[i] = one(random)
	}
	return sources
}

var _ = Describe("results and error texts are those of lua5.1", func() {
	DescribeTable("for generated", func(template string, depth int) {
		compare(generate(600, func(random *rand.Rand) string { return expand(random, template, depth+random.IntN(4)) }), true)
	},
		Entry("programs", programFrame, 4),
		Entry("calls of the library", "return @function(@arguments)", 4),
		Entry("calls of methods", "return (@text):@method(@arguments)", 4),
		Entry("mathematics", "local x, y = @number, @number return x % y, x ^ @integer, x .. '', math.@math(x, y)", 3),
		Entry("numerals", "local s = @numeral return tonumber(s), tonumber(s, 16), -s", 3),
		Entry("formats", "return string.format('<%@flags@width@conversion>', @number)", 3),
		Entry("patterns", `local s, p = '@subject@subject', '@pattern' log(pcall(string.find, s, p)) log(pcall(string.match, s, p, 2))
			log(pcall(string.gsub, s, p, '<%1>')) log(pcall(string.gsub, s, p, log, 2)) for a, b in s:gmatch(p) do log(a, b) end`, 2),
		Entry("changes to tables", "local t, i = {}, 7 @change @change @change return t", 3),
		Entry("changes to lists", "local t, i = {}, 7 @edit @edit @edit return t, #t", 3),
		Entry("sorts", `local t = {} for i = 1, @integer do t[i] = {i * i * @integer % 7, i} end
			log(pcall(table.sort, t, function(a, b) log(a, b) return (a or t)[1] @comparison (b or t)[1] end)) return t`, 3),
	)

	It("for damaged sources", func() {
		compare(generate(3000, func(random *rand.Rand) string { return damage(random, expand(random, "@block", 2+random.IntN(3))) }), false)
	})

	It("for sources at and around each limit", func() {
		numbered := func(format string, n int) string {
			var text strings.Builder
			for i := range n {
				fmt.Fprintf(&text, format, i)
			}
			return text.String()
		}
		var sources []string
		for _, n := range []int{1, 49, 50, 51, 59, 60, 61, 150, 199, 200, 201, 245, 260, 600, 5000} {
			sources = append(sources,
				numbered("local v%d = 1 ", n)+"return v0",
				numbered("local v%d = 1 ", min(n, 100))+"return (function() return 0"+numbered(" + v%d", min(n, 100))+" end)()",
				"return select('#', 0"+numbered(", %d", n)+")",
				"local t = {"+numbered("%d, ", n)+"unpack{1, 2}} return #t, t[#t - 2]",
				"local t = {"+numbered("k%[1]d = %[1]d.5, ", n)+"} return t.k0 < 0.75, t.k48 == 48.5, t.k58, 'x' ~= t.k199, 1 - t.k0",
				"local x = 0 return x"+numbered(" + %d", n),
				"local x return x"+numbered(" or x == %d", min(n, 600)),
				"local x = 48 if x < 0 then "+numbered("elseif x == %[1]d then return %[1]d ", min(n, 600))+"end",
			)
			if n < 190 || n > 200 { // the exact depth depends on how deep in calls the compiler is
				sources = append(sources, "return "+strings.Repeat("(", n)+"1"+strings.Repeat(")", n), "return 'a'"+numbered(" .. %d", n),
					strings.Repeat("do ", n)+strings.Repeat("end ", n))
			}
		}
		compare(sources, true)
	})
})
