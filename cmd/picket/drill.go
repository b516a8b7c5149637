package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"picket/internal/drill"
	"picket/internal/procgroup"
	"picket/internal/resp"
)

const (
	exitDrillFailed     = 1
	exitDrillImpossible = 2
	minDownAfter        = 10 * time.Millisecond
	// Default seeds are short, to be easy to type again.
	defaultSeeds = 1_000_000
)

type drillFlags struct {
	config           drill.Config
	server, sentinel string
	runs             int
	json, quiet      bool
	html             string
}

func newDrillCommand() *cobra.Command {
	var f drillFlags
	var list strings.Builder
	names := []string{"all"}
	for _, s := range drill.Scenarios() {
		fmt.Fprintf(&list, "  %-14s %s\n", s.Name, s.Summary)
		names = append(names, s.Name)
	}
	cmd := &cobra.Command{
		Use:   "drill [scenario ...]",
		Short: "Break a throwaway group under writes, and count what was lost",
		Long: `Start three data nodes and three sentinels on loopback, write to them through go-redis, inject a fault,
and report the timeline, the gap in writes, and the writes that were lost. It needs no root, and leaves nothing behind.

Scenarios (the default is kill; "all" runs each):
` + list.String() + `
Exit status: 0 nothing was lost and the group recovered, 1 otherwise, 2 the drill could not run.`,
		Example: `  picket drill
  picket drill all --runs 3 --html report.html
  picket drill switchover --proxy
  picket drill partition --server redis-server --sentinel redis-sentinel`,
		ValidArgs: names,
		RunE: func(cmd *cobra.Command, args []string) error {
			passed, err := f.run(cmd, args)
			return drillExit(cmd, passed, err)
		},
	}
	cmd.AddCommand(newReshardDrillCommand())
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.runs, "runs", 1, "how often to run each scenario")
	flags.StringVar(&f.config.WriteSafety, "write-safety", "replicated", "the data nodes' `mode`: replicated, fenced, none or unset")
	flags.DurationVar(&f.config.DownAfter, "down-after", procgroup.DefaultDownAfter, "how long the sentinels wait before they call a node down")
	flags.DurationVar(&f.config.MaxOutage, "max-outage", 0, "fail a run in which writes stop for longer than this")
	flags.Uint64Var(&f.config.Seed, "seed", 0, "seed of the first run's random choices (default: a random one)")
	flags.StringVar(&f.server, "server", "", "`command` to run as the data node, such as redis-server (default: this program)")
	flags.StringVar(&f.sentinel, "sentinel", "", "`command` to run as the sentinel, such as redis-sentinel (default: this program)")
	flags.BoolVar(&f.config.Proxy, "proxy", false, "write through picket proxy, with clients that know nothing of Sentinel")
	flags.BoolVar(&f.json, "json", false, "print the report as JSON")
	flags.StringVar(&f.html, "html", "", "also write a self-contained report, with plots, to this `file`")
	flags.BoolVarP(&f.quiet, "quiet", "q", false, "show no progress")
	return cmd
}

func drillExit(cmd *cobra.Command, passed bool, err error) error {
	switch {
	case cmd.Context().Err() != nil:
		return &exitError{code: exitDrillImpossible, err: errors.New("the drill was interrupted")}
	case err != nil:
		return &exitError{code: exitDrillImpossible, err: err}
	case !passed:
		return &exitError{code: exitDrillFailed}
	}
	return nil
}

func (f *drillFlags) run(cmd *cobra.Command, names []string) (passed bool, err error) {
	scenarios, err := chooseScenarios(names)
	if err != nil {
		return false, err
	}
	report, err := f.prepare(cmd)
	if err != nil {
		return false, err
	}
	out := cmd.OutOrStdout()
	if !f.json {
		fmt.Fprintf(out, "%s\n\n", report.Setup())
	}
	progress := newProgressLine(f.quiet)
	defer progress.clear()
	for _, scenario := range scenarios {
		for run := range f.runs {
			config := f.config
			config.Seed += uint64(run)
			label := fmt.Sprintf("[%d/%d] %s: ", len(report.Runs)+1, len(scenarios)*f.runs, scenario.Name)
			config.Progress = func(text string) { progress.show(label + text) }
			result, err := drill.Run(cmd.Context(), config, scenario)
			if err != nil {
				return false, fmt.Errorf("%s could not run: %w", scenario.Name, err)
			}
			progress.clear()
			report.Add(result)
			if !f.json {
				fmt.Fprintln(out, result)
			}
		}
	}
	if f.json {
		err = writeJSON(out, report)
	} else {
		err = report.WriteSummary(out)
	}
	return report.Passed, errors.Join(err, f.writeHTML(report))
}

func chooseScenarios(names []string) ([]drill.Scenario, error) {
	if len(names) == 0 {
		names = []string{"kill"}
	}
	var scenarios []drill.Scenario
	for _, name := range names {
		if name == "all" {
			scenarios = append(scenarios, drill.Scenarios()...)
			continue
		}
		scenario, err := drill.Find(name)
		if err != nil {
			return nil, err
		}
		scenarios = append(scenarios, scenario)
	}
	return scenarios, nil
}

// prepare checks the flags and completes f.config, so that a mistake shows before the first run and not after the last.
func (f *drillFlags) prepare(cmd *cobra.Command) (_ *drill.Report, err error) {
	switch {
	case f.runs < 1:
		return nil, errors.New("--runs must be at least 1")
	case f.config.DownAfter < minDownAfter:
		return nil, fmt.Errorf("--down-after must be at least %s", minDownAfter)
	case f.config.MaxOutage < 0:
		return nil, errors.New("--max-outage must not be negative")
	}
	report := &drill.Report{Format: drill.ReportFormat, Started: time.Now(), DownAfter: drill.Millis(f.config.DownAfter.Milliseconds())}
	if f.config.Server, report.Server, err = drillProgram("server", f.server); err != nil {
		return nil, err
	}
	if f.config.Sentinel, report.Sentinel, err = drillProgram("sentinel", f.sentinel); err != nil {
		return nil, err
	}
	if err := f.chooseWriteSafety(cmd.Flags().Changed("write-safety")); err != nil {
		return nil, err
	}
	report.WriteSafety, report.Proxy = f.config.WriteSafety, f.config.Proxy
	if !cmd.Flags().Changed("seed") {
		f.config.Seed = rand.Uint64N(defaultSeeds)
	}
	return report, checkWritable(f.html)
}

func (f *drillFlags) chooseWriteSafety(given bool) error {
	mode := f.config.WriteSafety
	allPicket := f.config.Server.Picket && f.config.Sentinel.Picket
	switch {
	case !slices.Contains([]string{"replicated", "fenced", "none", "unset"}, mode):
		return fmt.Errorf("--write-safety is replicated, fenced, none or unset, not %q", mode)
	case given && !allPicket && (mode == "replicated" || mode == "fenced"):
		return fmt.Errorf("--write-safety %s needs Picket as both server and sentinel", mode)
	case mode == "unset" || !allPicket:
		f.config.WriteSafety = ""
	}
	return nil
}

// drillProgram returns the program for a role, "server" or "sentinel", and its name in the report.
func drillProgram(role, command string) (procgroup.Program, string, error) {
	if command == "" {
		self, err := ownProgram(role)
		return self, "picket " + role, err
	}
	words, ok := resp.SplitArgs([]byte(command))
	if !ok || len(words) == 0 {
		return procgroup.Program{}, "", fmt.Errorf("--%s: cannot read %q as a command", role, command)
	}
	var program procgroup.Program
	for _, word := range words {
		program.Command = append(program.Command, string(word))
	}
	if _, err := exec.LookPath(program.Command[0]); err != nil {
		return program, "", fmt.Errorf("--%s: %w", role, err)
	}
	program.Picket = strings.HasPrefix(filepath.Base(program.Command[0]), "picket")
	return program, command, nil
}

// ownProgram is this binary in the given role.
func ownProgram(role string) (procgroup.Program, error) {
	self, err := os.Executable()
	return procgroup.Program{Command: []string{self, role}, Picket: true}, err
}

// checkWritable leaves the file as it found it.
func checkWritable(path string) error {
	if path == "" {
		return nil
	}
	_, missing := os.Lstat(path)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return fmt.Errorf("--html: %w", err)
	}
	if missing != nil {
		defer os.Remove(path)
	}
	return file.Close()
}

func (f *drillFlags) writeHTML(report *drill.Report) error {
	if f.html == "" {
		return nil
	}
	var page bytes.Buffer
	if err := report.WriteHTML(&page); err != nil {
		return err
	}
	return os.WriteFile(f.html, page.Bytes(), 0o666)
}

// progressLine shows what is going on, on stderr: in one line that changes if that is a terminal.
type progressLine struct{ quiet, terminal bool }

func newProgressLine(quiet bool) progressLine {
	info, err := os.Stderr.Stat()
	return progressLine{quiet, err == nil && info.Mode()&os.ModeCharDevice != 0}
}

func (p progressLine) show(text string) {
	const width = 79 // a line that wraps cannot be erased
	switch {
	case p.quiet:
	case p.terminal:
		p.clear()
		fmt.Fprintf(os.Stderr, "%.*s", width, text)
	default:
		fmt.Fprintln(os.Stderr, text)
	}
}

func (p progressLine) clear() {
	if p.terminal && !p.quiet {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	}
}
