package chart

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"
	"go.yaml.in/yaml/v3"

	"picket/internal/testkit"
)

// The parts of a manifest that are acted on.
type (
	manifest struct {
		Kind     string
		Metadata struct{ Name string }
		Spec     struct {
			Replicas    int
			ServiceName string `yaml:"serviceName"`
			Template    struct {
				Spec struct {
					Containers []container
					Security   struct {
						User int `yaml:"runAsUser"`
					} `yaml:"securityContext"`
				}
			}
		}
	}
	container struct {
		Name string
		Args []string
		Env  []struct {
			Name, Value string
			From        map[string]yaml.Node `yaml:"valueFrom"`
		}
		Liveness  probe `yaml:"livenessProbe"`
		Readiness probe `yaml:"readinessProbe"`
		Lifecycle struct {
			PreStop struct{ Sleep struct{ Seconds int } } `yaml:"preStop"`
		}
	}
	probe struct {
		Get struct {
			Path string
			Port int
		} `yaml:"httpGet"`
	}
)

// renderer is set in the environment to the program in the folder render, which is too heavy a build for every run of the specs.
const renderer = "TEST_CHART_RENDERER"

// helm lints the chart and renders it, for a release called db.
func helm(values ...string) (string, error) {
	args := []string{filepath.Join(testkit.Root(), "packaging/helm/picket"), "db", "image=picket", "passwordSecret=login"}
	out, err := exec.Command(os.Getenv(renderer), append(args, values...)...).CombinedOutput()
	return string(out), err
}

// render returns the manifests by kind and name, such as Job/db-picket-resize.
func render(values ...string) map[string]manifest {
	GinkgoHelper()
	out, err := helm(values...)
	Expect(err).NotTo(HaveOccurred(), out)
	manifests := map[string]manifest{}
	for decoder := yaml.NewDecoder(strings.NewReader(out)); ; {
		var m manifest
		err := decoder.Decode(&m)
		if errors.Is(err, io.EOF) {
			return manifests
		}
		Expect(err).NotTo(HaveOccurred())
		Expect(manifests).NotTo(HaveKey(m.Kind + "/" + m.Metadata.Name))
		manifests[m.Kind+"/"+m.Metadata.Name] = m
	}
}

func run(script string) {
	GinkgoHelper()
	out, err := exec.Command("sh", "-ec", script).CombinedOutput()
	Expect(err).NotTo(HaveOccurred(), "%s: %s", script, out)
}

// cluster does a kubelet's and a StatefulSet controller's work. A pod is a network namespace on a bridge, and a
// root folder with the program, its volume and its Secret, in which it can write only to the volume. /etc/hosts is its DNS.
type cluster struct {
	dir, password string
	manifests     map[string]manifest
	lastIP        int

	mu   sync.Mutex
	pods map[string]*pod
}

type pod struct {
	ip, namespace, subdomain string
	containers               []container
	sessions                 []*gexec.Session
}

// newCluster needs the process to have network and mount namespaces of its own.
func newCluster(password, cert, key, authority string) *cluster {
	c := &cluster{dir: GinkgoT().TempDir(), password: password, pods: map[string]*pod{}, lastIP: 1}
	run("ip link set lo up; ip link add pods type bridge; ip addr add 10.9.0.1/24 dev pods; ip link set pods up; mount -t tmpfs none /run")
	DeferCleanup(run, "umount -R /run; ip link del pods; for link in $(ip -o link show type veth | grep -o 'pod[0-9]*@' | tr -d @); do ip link del $link || true; done")
	run(fmt.Sprintf("cd %q; mkdir -p image/tls image/etc; cp %q image/picket; cp %q image/tls/tls.crt; cp %q image/tls/tls.key; cp %q image/tls/ca.crt; : >image/etc/hosts; chmod -R a+rX image",
		c.dir, testkit.Binary(), cert, key, authority))
	return c
}

// statefulSet is the pods of one group.
type statefulSet struct {
	*cluster
	name string
}

func (c *cluster) shard(number int) statefulSet {
	if number == 0 {
		return statefulSet{c, "db-picket"}
	}
	return statefulSet{c, fmt.Sprint("db-picket-shard", number)}
}

func (c statefulSet) set() manifest { return c.manifests["StatefulSet/"+c.name] }

func (c statefulSet) podName(ordinal int) string { return fmt.Sprint(c.name, "-", ordinal) }

func (c statefulSet) pod(ordinal int) *pod {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pods[c.podName(ordinal)]
}

// runHook runs a Job to its end.
func (c *cluster) runHook(name string) {
	GinkgoHelper()
	Eventually(c.start("hook", c.manifests["Job/db-picket-"+name]).sessions[0], patience).Should(gexec.Exit(0))
}

func (c *cluster) ips() (ips []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for p := range maps.Values(c.pods) {
		ips = append(ips, p.ip)
	}
	return ips
}

// publish adds a pod to the DNS, or with nil removes it.
func (c *cluster) publish(name string, p *pod) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pods[name] = p; p == nil {
		delete(c.pods, name)
	}
	var hosts bytes.Buffer
	for name, p := range c.pods {
		fmt.Fprintf(&hosts, "%s %s.%s.default.svc.cluster.local\n", p.ip, name, p.subdomain)
	}
	Expect(os.WriteFile(filepath.Join(c.dir, "image/etc/hosts"), hosts.Bytes(), 0o644)).To(Succeed())
}

// start gives every pod an address that none has had.
func (c *cluster) start(name string, m manifest) *pod {
	c.lastIP++
	spec, root := m.Spec.Template.Spec, filepath.Join(c.dir, name)
	p := &pod{ip: fmt.Sprint("10.9.0.", c.lastIP), namespace: fmt.Sprint("pod", c.lastIP), subdomain: m.Spec.ServiceName, containers: spec.Containers}
	run(fmt.Sprintf(`ip netns add %[1]s; ip link add %[1]s type veth peer name eth0 netns %[1]s; ip link set %[1]s master pods up
		ip -n %[1]s addr add %[2]s/24 dev eth0; ip -n %[1]s link set eth0 up; ip -n %[1]s link set lo up
		cd %[3]q; test -d %[4]s || cp -al image %[4]s; install -d -o %[5]d %[4]s/data`, p.namespace, p.ip, c.dir, name, spec.Security.User))
	if m.Kind == "StatefulSet" {
		c.publish(name, p)
	}
	for _, container := range spec.Containers {
		command := []string{"netns", "exec", p.namespace, "env", "-i"}
		var known []string
		for _, v := range container.Env {
			value := strings.NewReplacer(known...).Replace(v.Value)
			if _, secret := v.From["secretKeyRef"]; secret {
				value = c.password
			} else if _, limit := v.From["resourceFieldRef"]; limit {
				value = fmt.Sprint(128 << 20)
			} else if v.From != nil {
				value = name
			}
			command, known = append(command, v.Name+"="+value), append(known, "$("+v.Name+")", value)
		}
		command = append(command, testkit.Peer("chroot"), fmt.Sprintf("--userspec=%d:%[1]d", spec.Security.User), root, "/picket")
		log := gexec.NewPrefixedWriter(name+"/"+container.Name+" ", GinkgoWriter)
		session, err := gexec.Start(exec.Command("ip", append(command, container.Args...)...), log, log)
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(func() { session.Kill().Wait(testkit.Patience) })
		p.sessions = append(p.sessions, session)
	}
	return p
}

func (c statefulSet) create(ordinals ...int) {
	for _, ordinal := range ordinals {
		c.start(c.podName(ordinal), c.set())
	}
}

// remove ends pods together, as a deletion does or else as the loss of their machines.
func (c statefulSet) remove(gracefully bool, ordinals ...int) {
	GinkgoHelper()
	for _, ordinal := range ordinals {
		p := c.pod(ordinal)
		if !gracefully {
			run("ip link set " + p.namespace + " down")
		}
		for i, session := range p.sessions {
			if gracefully {
				time.AfterFunc(time.Duration(p.containers[i].Lifecycle.PreStop.Sleep.Seconds)*time.Second, func() { session.Terminate() })
			} else {
				session.Kill()
			}
		}
	}
	for _, ordinal := range ordinals {
		p := c.pod(ordinal)
		for _, session := range p.sessions {
			if session.Wait(patience); gracefully {
				Expect(session).To(gexec.Exit(0))
			}
		}
		run("ip link del " + p.namespace)
		c.publish(c.podName(ordinal), nil)
	}
}

func (c statefulSet) loseVolume(ordinal int) {
	Expect(os.RemoveAll(filepath.Join(c.dir, c.podName(ordinal), "data"))).To(Succeed())
}

// probe runs every probe of every pod.
func (c statefulSet) probe() error {
	client := http.Client{Timeout: 2 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	for ordinal := range c.set().Spec.Replicas {
		p := c.pod(ordinal)
		if slices.ContainsFunc(p.sessions, func(s *gexec.Session) bool { return s.ExitCode() >= 0 }) {
			return StopTrying("a container of " + c.podName(ordinal) + " has exited")
		}
		for _, container := range p.containers {
			for _, probe := range []probe{container.Liveness, container.Readiness} {
				response, err := client.Get(fmt.Sprintf("http://%s:%d%s", p.ip, probe.Get.Port, probe.Get.Path))
				if err != nil {
					return err
				}
				body, _ := io.ReadAll(response.Body)
				if _ = response.Body.Close(); response.StatusCode != http.StatusOK {
					return fmt.Errorf("%s/%s: %s", c.podName(ordinal), container.Name, body)
				}
			}
		}
	}
	return nil
}
