package proxy_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/resp"
	"picket/internal/testkit"
)

func TestProxy(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Proxy")
}

var ctx = context.Background()

func picketGroup(nodes, sentinels int) procgroup.Options {
	return procgroup.Options{Nodes: grouptest.PicketServer().Times(nodes), Sentinels: grouptest.PicketSentinel().Times(sentinels)}
}

// proxy is a running `picket proxy`.
type proxy struct {
	*gexec.Session
	addr, web string
}

func freeAddr() string { return "127.0.0.1:" + strconv.Itoa(testkit.FreePort()) }

func launchProxy(group, sentinel string, flags ...string) *proxy {
	GinkgoHelper()
	p := &proxy{addr: freeAddr(), web: freeAddr()}
	p.Session = testkit.Run(testkit.Binary(), append([]string{"proxy", group, "-s", sentinel, "--listen", p.addr, "--http-listen", p.web}, flags...)...)
	Eventually(p.Out).Should(gbytes.Say("Ready to accept"))
	return p
}

// startProxy tells it of one sentinel, and waits until it has found all.
func startProxy(g *procgroup.Group, flags ...string) *proxy {
	GinkgoHelper()
	p := launchProxy(g.Name(), g.SentinelAddrs()[0], flags...)
	Eventually(p.get).WithArguments("/readyz").Should(Equal("ok\n"))
	Eventually(p.get).WithArguments("/metrics").Should(ContainSubstring("picket_proxy_sentinels %d\n", len(g.Sentinels())))
	return p
}

func (p *proxy) get(path string) (string, error) {
	response, err := http.Get("http://" + p.web + path)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return string(body), err
}

// dial opens a client, and sends commands that have to succeed.
func (p *proxy) dial(lines ...string) *testkit.Client {
	GinkgoHelper()
	c := testkit.Dial(p.addr)
	for _, line := range lines {
		Expect(c.Ask(line)).NotTo(HavePrefix("-"))
	}
	return c
}

func switchOver(g *procgroup.Group) {
	GinkgoHelper()
	old := grouptest.Settle(g)
	Expect(g.Sentinels()[0].Do(ctx, "SENTINEL", "FAILOVER", g.Name()).Err()).To(Succeed())
	grouptest.AwaitFailover(g, old)
}

// pusher appends 1, 2, 3 and so on to a list, or publishes them, in pipelines, without a pause for errors.
type pusher struct {
	key    string
	rounds atomic.Int64
	stop   func()
	// replies has one for each number. Read it after stop.
	replies []resp.Value
}

func push(c *testkit.Client, command, key string, depth int, inTransactions bool) *pusher {
	p := &pusher{key: key}
	var stopped atomic.Bool
	var running sync.WaitGroup
	p.stop = func() { stopped.Store(true); running.Wait() }
	DeferCleanup(p.stop)
	running.Go(func() {
		defer GinkgoRecover()
		for ; !stopped.Load(); time.Sleep(time.Millisecond) {
			var batch strings.Builder
			for i := range depth {
				line := fmt.Sprintln(command, key, len(p.replies)+i+1)
				if inTransactions {
					line = "MULTI\n" + line + "EXEC\n"
				}
				batch.WriteString(line)
			}
			c.SendRaw(batch.String())
			for range depth {
				if inTransactions {
					Expect(c.Next() + c.Next()).To(Equal("+OK+QUEUED"))
				}
				p.replies = append(p.replies, c.Receive())
			}
			p.rounds.Add(1)
		}
	})
	return p
}

func awaitProgress(pushers ...*pusher) {
	GinkgoHelper()
	for _, p := range pushers {
		Eventually(p.rounds.Load).Should(BeNumerically(">", p.rounds.Load()+2))
	}
}

// audit stops the pusher, checks its list against its replies, and returns the first words of its errors.
func (p *pusher) audit(c *testkit.Client) (errors []string) {
	GinkgoHelper()
	p.stop()
	list := c.Do("LRANGE", p.key, "0", "-1").Texts()
	for i, reply := range p.replies {
		ran := len(list) > 0 && list[0] == strconv.Itoa(i+1)
		if ran {
			list = list[1:]
		}
		if reply.Kind == resp.Error {
			errors = append(errors, strings.Fields(reply.Text)[0])
		}
		if ran == (reply.Kind == resp.Error) {
			Expect(reply.Text).To(HavePrefix("UNCERTAIN"), "write %d of %s, which ran: %v", i+1, p.key, ran)
		}
	}
	Expect(list).To(BeEmpty(), "writes ran twice, or out of order")
	return errors
}
