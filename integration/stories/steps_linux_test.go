package stories

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

// deployment is a group under an operator's hands. This file has what the operator does to it.
//
// As in containers, all nodes have one port and all sentinels another, and each process has a host of its own.
// Only a cuttable group shares a host.
type deployment struct {
	*procgroup.Group
	product product
	written ledger

	own                    map[*process][]string // config lines
	lastHost               netip.Addr
	nodePort, sentinelPort uint16
	names                  *nameServer // nil unless the story uses host names
}

func deploy(of product, settings ...setting) *deployment {
	GinkgoHelper()
	d := &deployment{product: of, own: map[*process][]string{}, lastHost: netip.MustParseAddr("127.0.0.1")}
	p := planned(of.server(), of.sentinel(), settings)
	p.ConfigFor = func(p *process) []string { return d.own[p] }
	d.Group = grouptest.Plan(p.Options)
	d.newPorts()
	d.newHosts(d.Processes()...)
	for _, step := range p.prepare {
		step(d)
	}
	if !p.unbooted {
		d.boot()
		d.settles()
		d.write(20)
	}
	return d
}

// another is a second deployment, with the same ports on other hosts.
func (d *deployment) another(settings ...setting) *deployment {
	GinkgoHelper()
	return deploy(d.product, append(settings, beforehand(func(other *deployment) {
		other.nodePort, other.sentinelPort, other.lastHost = d.nodePort, d.sentinelPort, netip.MustParseAddr("127.0.0.100")
		other.newHosts(other.Processes()...)
	}))...)
}

func (d *deployment) boot() {
	GinkgoHelper()
	Expect(d.Boot(ctx)).To(Succeed())
	grouptest.Hurry(d.Sentinels()...)
}

// onPicket runs steps that Redis would fail, or does not have.
func (d *deployment) onPicket(steps func()) {
	GinkgoHelper()
	if d.product.name == picketProduct.name {
		steps()
	}
}

// onRedis runs steps that only Redis needs.
func (d *deployment) onRedis(steps func()) {
	GinkgoHelper()
	if d.product.name == redisProduct.name {
		steps()
	}
}

func (d *deployment) node(index int) *process     { return d.Nodes()[index] }
func (d *deployment) sentinel(index int) *process { return d.Sentinels()[index] }

func (d *deployment) primary() (primary *process) {
	GinkgoHelper()
	Eventually(func() (err error) { primary, err = d.Primary(ctx); return err }).Should(Succeed())
	return primary
}

func running(processes []*process) []*process {
	return slices.DeleteFunc(processes, func(p *process) bool { return !p.Active() })
}

func (d *deployment) start(processes ...*process) {
	GinkgoHelper()
	Expect(procgroup.StartAll(ctx, processes...)).To(Succeed())
	grouptest.Hurry(processes...)
}

func (d *deployment) stop(processes ...*process) {
	GinkgoHelper()
	Expect(procgroup.StopAll(ctx, processes...)).To(Succeed())
}

// stopAll stops the sentinels first, so that the primary stays where it is.
func (d *deployment) stopAll() {
	GinkgoHelper()
	d.stop(d.Sentinels()...)
	d.stop(d.Nodes()...)
}

func (d *deployment) crash(processes ...*process) { procgroup.KillAll(processes...) }

// wipe kills processes and takes their volumes away. A wiped sentinel is a new one.
func (d *deployment) wipe(processes ...*process) {
	GinkgoHelper()
	d.crash(processes...)
	for _, p := range processes {
		Expect(p.Wipe(ctx)).To(Succeed())
	}
}

// configure sets the lines that a process has in its config from the next rendering on.
func (d *deployment) configure(p *process, lines ...string) { d.own[p] = lines }

// render writes configs afresh from the template, naming the given primary.
func (d *deployment) render(primary *process, processes ...*process) {
	GinkgoHelper()
	for _, p := range processes {
		Expect(p.Render(primary)).To(Succeed())
	}
}

// redeploy renders the configs of stopped processes and starts them, the nodes first.
func (d *deployment) redeploy(primary *process, processes ...*process) {
	GinkgoHelper()
	d.render(primary, processes...)
	for _, sentinel := range []bool{false, true} {
		d.start(slices.DeleteFunc(slices.Clone(processes), func(p *process) bool { return p.Sentinel != sentinel })...)
	}
}

// newPorts picks the ports that newHosts gives out.
func (d *deployment) newPorts() {
	d.nodePort, d.sentinelPort = uint16(testkit.FreePort()), uint16(testkit.FreePort())
}

// newHosts moves stopped processes to addresses that nothing has had.
func (d *deployment) newHosts(processes ...*process) {
	for _, p := range processes {
		d.lastHost = d.lastHost.Next()
		d.move(p, d.lastHost.String())
	}
}

func (d *deployment) move(p *process, host string) {
	if d.Options().Cuttable {
		return
	}
	port := d.nodePort
	if p.Sentinel {
		port = d.sentinelPort
	}
	p.Move(netip.AddrPortFrom(netip.MustParseAddr(host), port))
	if d.names != nil {
		d.names.publish(p)
	}
}

// newNode and newSentinel return a process that has a host, and no config yet.
func (d *deployment) newNode() *process     { return d.placed(d.PlanNode(d.product.server())) }
func (d *deployment) newSentinel() *process { return d.placed(d.PlanSentinel(d.product.sentinel())) }

func (d *deployment) placed(p *process, err error) *process {
	GinkgoHelper()
	Expect(err).NotTo(HaveOccurred())
	d.newHosts(p)
	return p
}

// copyVolume gives one stopped node the files of another, but not its config.
func (d *deployment) copyVolume(from, to *process) {
	GinkgoHelper()
	copied := GinkgoT().TempDir()
	Expect(os.CopyFS(copied, os.DirFS(from.Dir))).To(Succeed())
	for _, own := range []string{from.ConfigPath(), from.LogPath()} {
		Expect(os.Remove(filepath.Join(copied, filepath.Base(own)))).To(Succeed())
	}
	Expect(os.CopyFS(to.Dir, os.DirFS(copied))).To(Succeed())
}

// tell sends a command to each process, until it is accepted.
func tell(processes []*process, command ...any) {
	GinkgoHelper()
	for _, p := range processes {
		Eventually(func() error { return p.Do(ctx, command...).Err() }).Should(Succeed(), "%s: %v", p, command)
	}
}

func one(p *process) []*process { return []*process{p} }

// switchover asks a sentinel to move the primary, and returns the new one.
func (d *deployment) switchover(via *process, options ...any) *process {
	GinkgoHelper()
	named := func() string { view, _ := via.View(ctx); return view.Addr() }
	old := named()
	tell(one(via), append([]any{"SENTINEL", "FAILOVER", d.Name()}, options...)...)
	Eventually(named).ShouldNot(BeElementOf(old, ":"))
	return d.At(named())
}

// force has a sentinel promote a node whatever it costs, as Redis's always does.
func (d *deployment) force(via *process) *process {
	GinkgoHelper()
	if via.Program().Picket {
		return d.switchover(via, "FORCE")
	}
	return d.switchover(via)
}

// resetSentinels has them forget what is gone, one at a time, as the runbook says.
func (d *deployment) resetSentinels() {
	GinkgoHelper()
	for _, s := range running(d.Sentinels()) {
		tell(one(s), "SENTINEL", "RESET", d.Name())
		d.settles()
	}
}

// passes lets time go by, where that is a step of the story and not a wait for something.
func (d *deployment) passes(period time.Duration) { time.Sleep(period) }

func side(processes ...*process) (endpoints []procgroup.Endpoint) {
	for _, p := range processes {
		endpoints = append(endpoints, p)
	}
	return endpoints
}

// pause freezes a process for a while, and returns at once.
func (d *deployment) pause(p *process, period time.Duration) (over <-chan struct{}) {
	done := make(chan struct{})
	p.Freeze()
	time.AfterFunc(period, func() { p.Resume(); close(done) })
	return done
}
