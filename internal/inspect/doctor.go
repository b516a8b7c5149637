package inspect

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// Severity ranks findings. Its values are the exit codes of a monitoring plugin.
type Severity int

const (
	// OK is a remark.
	OK Severity = iota
	// Warning means that a failover would work, at some risk or cost.
	Warning
	// Critical means that the group is not serving, or that a failover would not work.
	Critical
)

func (s Severity) String() string { return [...]string{"OK", "WARNING", "CRITICAL"}[s] }

// MarshalText names the severity in JSON.
func (s Severity) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// Finding is something amiss, and what to do about it.
type Finding struct {
	Group    string   `json:"group"`
	Check    string   `json:"check"`
	Severity Severity `json:"severity"`
	Problem  string   `json:"problem"`
	Remedy   string   `json:"remedy"`
}

// Diagnosis answers the question whether a failover would work now.
type Diagnosis struct {
	Severity Severity  `json:"severity"` // the worst of the findings
	Groups   []string  `json:"groups"`
	Findings []Finding `json:"findings"`
}

// exam is the diagnosis of one group in progress.
type exam struct {
	Group
	ctx      context.Context
	access   Access
	sample   time.Duration
	shard    bool              // the group is in a cluster
	settings map[string]Fields // CONFIG GET of each node that allowed it, by address
	check    string
	findings []Finding
}

var checks = []struct {
	name string
	run  func(*exam)
}{
	{"primary", (*exam).checkPrimary},
	{"quorum", (*exam).checkQuorum},
	{"voters", (*exam).checkVoters},
	{"agreement", (*exam).checkAgreement},
	{"agreement", (*exam).checkAliases},
	{"replicas", (*exam).checkReplicas},
	{"replicas", (*exam).checkWriteQuorum},
	{"replicas", (*exam).checkDatabases},
	{"permissions", (*exam).checkSentinelRights},
	{"permissions", (*exam).checkReplicationLogins},
	{"addresses", (*exam).checkAddresses},
	{"addresses", (*exam).checkProtectedMode},
	{"backlog", (*exam).checkBacklog},
	{"persistence", (*exam).checkPersistence},
	{"protection", (*exam).checkProtection},
	{"slots", (*exam).checkClusterMode},
}

// Diagnose examines surveyed groups, watching their write rate and their moves for the length of sample. It changes nothing.
func Diagnose(ctx context.Context, access Access, groups []Group, sample time.Duration) Diagnosis {
	began, clusters := time.Now(), Clusters(groups)
	exams := make([]exam, len(groups))
	var tasks errgroup.Group
	tasks.SetLimit(parallelGroups)
	for i, g := range groups {
		exams[i] = exam{Group: g, ctx: ctx, access: access, sample: sample}
		exams[i].shard = g.Membership().Cluster != "" && !g.Membership().Left ||
			slices.ContainsFunc(clusters, func(c Cluster) bool { return c.Shard(g.Name) != nil })
		tasks.Go(func() error { exams[i].run(); return nil })
	}
	_ = tasks.Wait()
	d := Diagnosis{Findings: []Finding{}}
	for _, e := range exams {
		d.Groups = append(d.Groups, e.Name)
		d.Findings = append(d.Findings, e.findings...)
	}
	for _, c := range clusters {
		sleep(ctx, sample-time.Since(began))
		e := clusterExam{Cluster: c, ctx: ctx, access: access, exams: exams}
		e.run(time.Since(began))
		d.Findings = append(d.Findings, e.findings...)
	}
	slices.SortStableFunc(d.Findings, func(a, b Finding) int { return cmp.Compare(b.Severity, a.Severity) })
	if len(d.Findings) > 0 {
		d.Severity = d.Findings[0].Severity
	}
	return d
}

func (e *exam) run() {
	e.check = "access"
	e.readSettings()
	for _, c := range checks {
		e.check = c.name
		c.run(e)
	}
}

func (e *exam) report(severity Severity, problem, remedy string) {
	finding := Finding{e.Name, e.check, severity, problem, remedy}
	if !slices.Contains(e.findings, finding) {
		e.findings = append(e.findings, finding)
	}
}

// reachable returns the nodes that answered the survey.
func (e *exam) reachable() []Node {
	return slices.DeleteFunc(e.Nodes(), func(n Node) bool { return n.info == nil })
}

func (e *exam) readSettings() {
	e.settings = map[string]Fields{}
	for _, n := range e.reachable() {
		c := e.access.NodeClient(n.Addr)
		settings, err := Entry(e.ctx, c, "CONFIG", "GET", "*")
		_ = c.Close()
		if err != nil {
			e.report(Warning, fmt.Sprintf("the settings of %s were not checked: %v", n.Addr, err),
				"Run the doctor as a user that may run CONFIG GET.")
			continue
		}
		e.settings[n.Addr] = settings
	}
}

// Write prints the verdict on the first line, where monitoring systems look for it, and then the findings.
func (d Diagnosis) Write(w io.Writer) error {
	subject := fmt.Sprintf("all %d groups", len(d.Groups))
	if len(d.Groups) == 1 {
		subject = d.Groups[0]
	}
	verdict := "a failover of " + subject + " would work"
	if d.Severity > OK {
		verdict = d.Findings[0].Group + ": " + d.Findings[0].Problem
	}
	text := fmt.Sprintf("%s: %s\n", d.Severity, Printable(verdict))
	for _, f := range d.Findings {
		label := f.Severity.String()
		if f.Severity == OK {
			label = "NOTE"
		}
		text += fmt.Sprintf("\n%-8s  %s, %s: %s\n%10s%s\n", label, Printable(f.Group), f.Check, Printable(f.Problem), "", Printable(f.Remedy))
	}
	_, err := io.WriteString(w, text)
	return err
}
