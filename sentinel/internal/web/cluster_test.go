package web

import (
	"encoding/json"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/slots"
	"picket/sentinel/internal/cluster"
	"picket/sentinel/internal/core"
)

var _ = Describe("A cluster on the page", func() {
	run := func(first, last slots.Slot, owner slots.ID, version uint64) slots.Run {
		return slots.Run{Range: slots.Range{First: first, Last: last}, Entry: slots.Entry{Owner: owner, Version: version}}
	}
	shard := func(id slots.ID, name string, report *slots.Report) cluster.ShardView {
		primary := slots.Node{ID: "n", Addr: core.Addr{Host: name, Port: 1}}
		return cluster.ShardView{Shard: slots.Shard{ID: id, Name: name, Primary: primary}, Watched: true, Report: report}
	}
	views := []cluster.View{{
		ID: "c", Groups: []string{"a", "b"},
		Table:  slots.Table{run(0, 9, "A", 1), run(10, 19, "A", 2), run(20, 29, "B", 1), run(30, 30, "A", 1), run(40, 44, "unheard", 1)},
		Shards: []cluster.ShardView{shard("A", "a", &slots.Report{Keys: 7}), shard("B", "b", nil)},
		Moves:  []slots.Move{{From: "A", To: "B", Slots: slots.SetOf(slots.Range{Last: 4}), Phase: slots.Sending, Keys: 3, Sent: 1}},
	}}

	It("shows each shard's slots, those that nobody is known to serve, and the moves", func() {
		Expect(json.Marshal(clusterOf(views, "b"))).To(MatchJSON(`{
			"id": "c", "assigned": 36, "down": 15,
			"shards": [
				{"id": "A", "name": "a", "primary": "a:1", "slots": 21, "ranges": [[0, 19], [30, 30]], "keys": 7, "serving": true, "note": ""},
				{"id": "B", "name": "b", "primary": "b:1", "slots": 10, "ranges": [[20, 29]], "keys": null, "serving": false, "note": "its primary does not answer"}
			],
			"moves": [{"from": "a", "to": "b", "slots": "0-4", "count": 5, "phase": "sending", "keys": 3, "sent": 1}]
		}`))
	})

	It("is absent for a group outside it", func() {
		Expect(clusterOf(views, "other")).To(BeNil())
	})
})
