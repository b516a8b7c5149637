package differential

import (
	"context"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/resp"
	"picket/internal/testkit"
)

// place is a node's part in a cluster of two shards, each a primary and a replica. Commands go to home unless a spec says otherwise.
type place string

const (
	home        place = "home"
	homeReplica place = "home-replica"
	away        place = "away"
	awayReplica place = "away-replica"

	// The slots up to here are home's. They include those of the tags {b} and {c}, and not that of {a}.
	lastHomeSlot = 12287
)

// deployment is one of the clusters under comparison.
type deployment struct {
	nodes map[place]*testkit.Node
	ids   map[place]string
}

func (d *deployment) learnIDs() *deployment {
	d.ids = map[place]string{}
	for at, node := range d.nodes {
		d.ids[at] = node.Dial().Do("CLUSTER", "MYID").Text
	}
	return d
}

// awaitWhole waits until every node knows the others. Redis lists a replica only once that has replicated something.
func (d *deployment) awaitWhole() {
	GinkgoHelper()
	for at, key := range map[place]string{home: "{b}", away: "{a}"} {
		Eventually(d.nodes[at].Dial().Ask).WithArguments("SET " + key + " 1").Should(Equal("+OK"))
	}
	for _, node := range d.nodes {
		c := node.Dial()
		Eventually(c.Ask).WithArguments("CLUSTER INFO").Should(ContainSubstring("cluster_state:ok"))
		for _, id := range d.ids {
			Eventually(c.Ask).WithArguments("CLUSTER SLOTS").Should(ContainSubstring(id))
		}
	}
}

// startRedisCluster returns before the nodes agree, which takes Redis seconds.
func startRedisCluster() *deployment {
	GinkgoHelper()
	d := &deployment{nodes: map[place]*testkit.Node{}}
	var met [][]string
	for _, at := range []place{home, homeReplica, away, awayReplica} {
		bus := strconv.Itoa(testkit.FreePort())
		d.nodes[at] = testkit.StartRedis("--cluster-enabled", "yes", "--cluster-port", bus)
		c := d.nodes[at].Dial()
		for _, meet := range met {
			Expect(c.Do(meet...).Text).To(Equal("OK"))
		}
		met = append(met, []string{"CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(d.nodes[at].Port), bus})
	}
	d.learnIDs()
	Expect(d.nodes[home].Dial().Ask("CLUSTER ADDSLOTSRANGE 0 " + strconv.Itoa(lastHomeSlot))).To(Equal("+OK"))
	Expect(d.nodes[away].Dial().Ask("CLUSTER ADDSLOTSRANGE " + strconv.Itoa(lastHomeSlot+1) + " 16383")).To(Equal("+OK"))
	for replica, primary := range map[place]place{homeReplica: home, awayReplica: away} {
		Eventually(d.nodes[replica].Dial().Ask).WithArguments("CLUSTER REPLICATE " + d.ids[primary]).Should(Equal("+OK"))
	}
	return d
}

func startPicketCluster() *deployment {
	GinkgoHelper()
	c := grouptest.LaunchCluster(procgroup.ClusterOptions{Shards: 2, Options: procgroup.Options{
		Nodes: grouptest.PicketServer().Times(2), Sentinels: grouptest.PicketSentinel().Times(1), DownAfter: testkit.Patience,
	}})
	Expect(c.Operator().Create(context.Background(), "shard1=0-"+strconv.Itoa(lastHomeSlot), "shard2")).Error().NotTo(HaveOccurred())
	d := &deployment{nodes: map[place]*testkit.Node{}}
	for i, at := range []place{home, homeReplica, away, awayReplica} {
		d.nodes[at] = &testkit.Node{Addr: c.Nodes()[i].Addr}
	}
	return d.learnIDs()
}

// anonymous puts places where a reply has ports and node ids.
func (d *deployment) anonymous(reply resp.Value) resp.Value {
	var pairs []string
	ports := map[string]place{}
	for at, node := range d.nodes {
		_, port, _ := net.SplitHostPort(node.Addr)
		pairs, ports[port] = append(pairs, ":"+port, ":"+string(at), d.ids[at], "id-of-"+string(at)), at
	}
	names := strings.NewReplacer(pairs...)
	return rewrite(func(v resp.Value) resp.Value {
		if at, isPort := ports[v.Text]; isPort && v.Kind == resp.Int {
			return resp.Value{Kind: resp.Simple, Text: "port-of-" + string(at)}
		}
		v.Text = names.Replace(v.Text)
		return v
	})(reply)
}

func (d *deployment) side(f *family, protocol int) *side {
	s := newSide(d.nodes[home], f, protocol)
	s.disguise = d.anonymous
	return s
}

// talk sends lines on a new connection, and returns a reply for each. In a line, @away is that node's id.
func (d *deployment) talk(at place, lines ...string) (replies []resp.Value) {
	GinkgoHelper()
	c := d.nodes[at].Dial()
	for _, line := range lines {
		for _, other := range slices.Backward(slices.Sorted(maps.Keys(d.ids))) {
			line = strings.ReplaceAll(line, "@"+string(other), d.ids[other])
		}
		c.Tell(line)
		replies = append(replies, d.anonymous(c.Receive()))
	}
	return replies
}
