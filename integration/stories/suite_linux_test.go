package stories

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

const (
	// downAfter outlasts the stalls of a busy machine, which would otherwise start failovers.
	downAfter       = time.Second
	failoverTimeout = 3 * time.Second

	// ownMounts is set in the environment once the suite runs in a mount namespace of its own.
	ownMounts = "STORIES_OWN_MOUNTS"
)

var ctx = context.Background()

// TestMain starts again in a new mount namespace, if it may, so that nothing it mounts is seen by others or outlives it.
func TestMain(m *testing.M) {
	unshare := []string{"--mount"}
	if os.Geteuid() != 0 {
		unshare = append(unshare, "--map-root-user")
	}
	if probe := exec.Command("unshare", append(unshare, "true")...); os.Getenv(ownMounts) == "" && probe.Run() == nil {
		err := syscall.Exec(probe.Path, slices.Concat([]string{probe.Path}, unshare, os.Args), append(os.Environ(), ownMounts+"=1"))
		fmt.Fprintln(os.Stderr, "unshare:", err)
	}
	m.Run()
}

func TestStories(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyPollingInterval(50 * time.Millisecond)
	SetDefaultConsistentlyPollingInterval(100 * time.Millisecond)
	config, _ := GinkgoConfiguration()
	if config.LabelFilter == "" && len(config.FocusStrings) == 0 && !testkit.Soak() {
		config.LabelFilter = "quick"
	}
	RunSpecs(t, "stories", config)
}

type process = procgroup.Process

// product is one of the two that a story is told of.
type product struct {
	name             string
	server, sentinel func() procgroup.Program
}

var (
	redisProduct  = product{"redis", grouptest.RedisServer, grouptest.RedisSentinel}
	picketProduct = product{"picket", grouptest.PicketServer, grouptest.PicketSentinel}
)

// A setting changes the deployment that a story begins with: three nodes that keep nothing on disk, and three sentinels.
type setting func(*plan)

type plan struct {
	procgroup.Options
	quick    bool // `make test` runs it, on Picket
	unbooted bool // the story starts each process itself
	prepare  []func(*deployment)
}

// story tells one story of both products.
func story(name string, tell func(*deployment), settings ...setting) {
	GinkgoHelper()
	tellOf(redisProduct, name, tell, settings)
	tellOf(picketProduct, name, tell, settings)
}

// picketStory is for steps that Redis does not have.
func picketStory(name string, tell func(*deployment), settings ...setting) {
	GinkgoHelper()
	tellOf(picketProduct, name, tell, settings)
}

func tellOf(of product, name string, tell func(*deployment), settings []setting) {
	GinkgoHelper()
	labels := Label(of.name)
	if planned(procgroup.Program{}, procgroup.Program{}, settings).quick && of.name == picketProduct.name {
		labels = append(labels, "quick")
	}
	It(name+", on "+of.name, labels, func() { tell(deploy(of, settings...)) })
}

func planned(server, sentinel procgroup.Program, settings []setting) plan {
	p := plan{Options: procgroup.Options{
		Nodes: server.Times(3), Sentinels: sentinel.Times(3), DownAfter: downAfter, FailoverTimeout: failoverTimeout,
	}}
	for _, apply := range settings {
		apply(&p)
	}
	return p
}

func quick(p *plan)      { p.quick = true }
func unbooted(p *plan)   { p.unbooted = true }
func cuttable(p *plan)   { p.Cuttable = true }
func replicated(p *plan) { p.WriteSafety = "replicated" }
func fenced(p *plan)     { p.WriteSafety = "fenced" }

// Snapshots are not compressed, so that a story can look for a write in a file.
var durable = nodeConfig("appendonly yes", "rdbcompression no")

func nodeConfig(lines ...string) setting {
	return func(p *plan) { p.NodeConfig = append(p.NodeConfig, lines...) }
}

func sentinelConfig(lines ...string) setting {
	return func(p *plan) { p.SentinelConfig = append(p.SentinelConfig, lines...) }
}

func nodes(n int) setting     { return func(p *plan) { p.Nodes = p.Nodes[0].Times(n) } }
func sentinels(n int) setting { return func(p *plan) { p.Sentinels = p.Sentinels[0].Times(n) } }

func patient(downAfter time.Duration) setting { return func(p *plan) { p.DownAfter = downAfter } }

// stockTimeout leaves failover-timeout at its default, which is longer than any story.
func stockTimeout(p *plan) { p.FailoverTimeout = 3 * time.Minute }

// beforehand runs a step before anything starts.
func beforehand(step func(*deployment)) setting {
	return func(p *plan) { p.prepare = append(p.prepare, step) }
}

// onNode adds lines to the config of one node.
func onNode(index int, lines ...string) setting {
	return beforehand(func(d *deployment) { d.configure(d.node(index), lines...) })
}
