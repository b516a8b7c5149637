package rdb

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

// rendering is how github.com/HDT3213/rdb describes a key of its test files.
type rendering struct {
	DB           int
	Key, Type    string
	Expiration   time.Time
	Value        string
	Values       []string
	Members      []string
	Hash         map[string]string
	Expire       map[string]int64
	FunctionsLua string
	LastID       string
	Entries      []struct {
		Member string
		Score  float64
		Msgs   []struct {
			ID     string
			Fields map[string]string
		}
	}
	Groups []struct {
		Name, LastID string
		EntriesRead  int64
		Pending      []struct{ DeliveryTime int64 }
		Consumers    []struct{ ActiveTime int64 }
	}
}

// asJSON replaces each byte that is not UTF-8, as the renderings do.
func asJSON(s string) string { return string([]rune(s)) }

func (id StreamID) text() string { return fmt.Sprintf("%d-%d", id.Ms, id.Seq) }

func (want rendering) check(got value) {
	Expect([]any{got.DB, asJSON(got.Name), got.Kind.String(), asJSON(got.Text)}).To(Equal([]any{want.DB, want.Key, want.Type, want.Value}))
	Expect(got.ExpireAt).To(Equal(max(want.Expiration.UnixMilli(), 0)))
	var elements []element
	for _, m := range append(want.Values, want.Members...) {
		elements = append(elements, element{Member: m})
	}
	switch got.Kind {
	case SortedSet:
		for _, e := range want.Entries {
			elements = append(elements, element{Member: e.Member, Score: e.Score})
		}
	case Hash:
		Expect(got.Elements).To(HaveLen(len(want.Hash)))
		for _, e := range got.Elements {
			elements = append(elements, element{Member: e.Member, Value: want.Hash[e.Member], ExpireAt: want.Expire[e.Member]})
		}
	case Stream:
		want.checkStream(got)
	}
	Expect(got.Elements).To(Equal(elements))
}

func (want rendering) checkStream(got value) {
	Expect(got.Meta.LastID.text()).To(Equal(want.LastID))
	Expect(got.Entries).To(HaveLen(len(want.Entries[0].Msgs)))
	for i, msg := range want.Entries[0].Msgs {
		e := got.Entries[i]
		fields := map[string]string{}
		for f := 0; f < len(e.Fields); f += 2 {
			fields[e.Fields[f]] = e.Fields[f+1]
		}
		Expect([]any{e.ID.text(), fields}).To(Equal([]any{msg.ID, msg.Fields}))
	}
	Expect(got.Meta.Groups).To(HaveLen(len(want.Groups)))
	for i, w := range want.Groups {
		g := got.Meta.Groups[i]
		Expect([]any{string(g.Name), g.LastID.text(), g.EntriesRead, g.Pending[0].DeliveryTime, g.Consumers[0].ActiveTime}).
			To(Equal([]any{w.Name, w.LastID, w.EntriesRead, w.Pending[0].DeliveryTime, w.Consumers[0].ActiveTime}))
	}
}

var _ = It("reads the public test files as their authors do", func() {
	files, _ := filepath.Glob(filepath.Join(testkit.Root(), "..", "shared", "rdb", "*.rdb"))
	if len(files) == 0 {
		Skip("the public RDB files are not in ../shared/rdb")
	}
	for _, path := range files {
		By(filepath.Base(path))
		file, err := os.ReadFile(path)
		Expect(err).NotTo(HaveOccurred())
		text, err := os.ReadFile(strings.TrimSuffix(path, ".rdb") + ".json")
		Expect(err).NotTo(HaveOccurred())
		var want []rendering
		Expect(json.Unmarshal(text, &want)).To(Succeed())
		got, err := decode(file)
		Expect(err).NotTo(HaveOccurred())

		if len(want) == 0 || want[0].Type != "aux" {
			got = keysOf(got)
		}
		Expect(got).To(HaveLen(len(want)))
		for i, w := range want {
			if w.Type == "functions" {
				w = rendering{Type: "function", Value: w.FunctionsLua}
			}
			w.check(got[i])
		}
	}
})
