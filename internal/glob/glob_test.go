package glob_test

import (
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/glob"
)

var _ = DescribeTable("Match",
	func(pattern, text string, want bool) { Expect(glob.Match(pattern, text)).To(Equal(want)) },
	Entry(nil, "*", "", true),
	Entry(nil, "h?llo", "hello", true),
	Entry(nil, "h?llo", "hllo", false),
	Entry(nil, "a*b*c", "axbxbxc", true),
	Entry(nil, "a*b", "axbx", false),
	Entry(nil, "h[ae]llo", "hallo", true),
	Entry(nil, "h[^e]llo", "hello", false),
	Entry(nil, "[z-a]", "m", true),
	Entry(nil, `[\]]`, "]", true),
	Entry(nil, `a\*`, "ab", false),
	Entry(nil, `a\`, `a\`, true),
	Entry(nil, "[ab", "b", true),
	Entry("a pattern that takes exponential time by recursion", strings.Repeat("a*", 200)+"b", strings.Repeat("a", 5000), false),
)
