package store_test

import (
	"os"
	"path/filepath"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/slots"
	"picket/internal/vfs"
	"picket/sentinel/internal/store"
)

var _ = Describe("The cluster file", func() {
	var (
		s    *store.Store
		path string
	)
	BeforeEach(func() {
		var err error
		s, _, err = store.Open(vfs.OS, store.Places("", GinkgoT().TempDir(), 26379), store.Setup{})
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(s.Close)
		path = s.Path() + ".clusters"
	})

	It("need not exist", func() {
		Expect(s.LoadClusters()).To(BeZero())
	})

	It("is still read in its first version, and keeps all of it", func() {
		old, err := os.ReadFile(filepath.Join("testdata", "version1.clusters"))
		Expect(err).NotTo(HaveOccurred())
		Expect(os.WriteFile(path, old, 0o600)).To(Succeed())

		state, err := s.LoadClusters()
		Expect(err).NotTo(HaveOccurred())
		Expect(state.Clusters).To(HaveExactElements(HaveField("Shards", HaveLen(3))))
		first, third := state.Clusters[0].Shards[0], state.Clusters[0].Shards[2]
		Expect(first).To(And(HaveField("Name", "shard1"), HaveField("Primary.Addr.Port", 23846), HaveField("Replicas", HaveLen(2))))
		Expect(state.Clusters[0].Table.At(7000)).To(Equal(slots.Entry{Owner: third.ID, Version: 2}))

		Expect(os.Remove(path)).To(Succeed())
		Expect(s.SaveClusters(&state)).To(Succeed())
		Expect(os.ReadFile(path)).To(MatchJSON(old))
	})

	DescribeTable("is refused", func(text, cause string) {
		Expect(os.WriteFile(path, []byte(text), 0o600)).To(Succeed())
		Expect(s.LoadClusters()).Error().To(MatchError(And(ContainSubstring(path), ContainSubstring(cause))))
	},
		Entry("if it is newer", `{"version":2,"clusters":7}`, "has version 2"),
		Entry("if it is cut short", `{"version":1,"clusters":[`, "damaged"),
		Entry("if it has no version", `{}`, "damaged"),
		Entry("if a table is malformed", `{"version":1,"clusters":[{"table":["5-1 x 1"]}]}`, "damaged"),
	)
})
