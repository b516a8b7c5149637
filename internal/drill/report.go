package drill

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// ReportFormat is the version of the JSON report.
const ReportFormat = 1

// Report is every run of one `picket drill`.
type Report struct {
	Format      int       `json:"format"`
	Started     time.Time `json:"started"`
	Server      string    `json:"server"`
	Sentinel    string    `json:"sentinel"`
	WriteSafety string    `json:"write_safety,omitempty"`
	Proxy       bool      `json:"proxy,omitempty"`
	DownAfter   Millis    `json:"down_after_ms"`
	Passed      bool      `json:"passed"`
	Runs        []Result  `json:"runs"`
}

// Add records a run.
func (r *Report) Add(result Result) {
	result.Ledger = nil // large, and no report shows it
	r.Runs = append(r.Runs, result)
	r.Passed = !slices.ContainsFunc(r.Runs, func(run Result) bool { return !run.Passed })
}

// Row sums up the runs of one scenario.
type Row struct {
	Scenario            string
	Runs, Failed        int
	Unaudited, Lossy    int
	Tally               Tally
	MedianGap, WorstGap Millis
}

// Lost is the count of lost writes, or says that it is not known.
func (r Row) Lost() string { return lostText(r.Tally.Lost, r.Unaudited == 0) }

// Lost is the count of lost writes, or says that it is not known.
func (r Result) Lost() string { return lostText(r.Tally.Lost, r.Audited) }

func lostText(lost int, complete bool) string {
	switch {
	case complete:
		return thousands(lost)
	case lost > 0:
		return "at least " + thousands(lost)
	}
	return "unknown"
}

// Summarise sums up runs of one scenario, of which there must be at least one.
func Summarise(runs []Result) Row {
	row := Row{Scenario: runs[0].Scenario, Runs: len(runs)}
	var gaps []Millis
	for _, run := range runs {
		if !run.Passed {
			row.Failed++
		}
		if !run.Audited {
			row.Unaudited++
		}
		row.Lossy += min(run.Tally.Lost, 1)
		row.Tally.Acknowledged += run.Tally.Acknowledged
		row.Tally.Uncertain += run.Tally.Uncertain
		row.Tally.Lost += run.Tally.Lost
		gaps = append(gaps, run.Gap)
	}
	row.MedianGap, row.WorstGap = Median(gaps), slices.Max(gaps)
	return row
}

// Median returns the middle of values, of which there must be at least one.
func Median[T ~float64](values []T) T {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Rows returns a Row for each scenario, in the order of their first runs.
func (r *Report) Rows() []Row {
	var order []string
	runs := map[string][]Result{}
	for _, run := range r.Runs {
		if runs[run.Scenario] == nil {
			order = append(order, run.Scenario)
		}
		runs[run.Scenario] = append(runs[run.Scenario], run)
	}
	rows := make([]Row, len(order))
	for i, name := range order {
		rows[i] = Summarise(runs[name])
	}
	return rows
}

// Setup says in a line what the drill ran on.
func (r *Report) Setup() string {
	parts := []string{r.Server, r.Sentinel}
	if r.WriteSafety != "" {
		parts = append(parts, "write-safety "+r.WriteSafety)
	}
	if r.Proxy {
		parts = append(parts, "through picket proxy")
	}
	return strings.Join(append(parts, "down-after "+r.DownAfter.String()), ", ")
}

// Verdict says in a sentence how the drill went.
func (r *Report) Verdict() string {
	var failed, lost int
	for _, row := range r.Rows() {
		failed += row.Failed
		lost += row.Tally.Lost
	}
	switch {
	case failed == 0:
		return "No acknowledged write was lost, and the group recovered."
	case lost == 1:
		return "1 acknowledged write was lost."
	case lost > 1:
		return thousands(lost) + " acknowledged writes were lost."
	}
	return fmt.Sprintf("%d of %d runs failed.", failed, len(r.Runs))
}

// WriteSummary writes the verdict, after a table if there was more than one run.
func (r *Report) WriteSummary(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if len(r.Runs) > 1 {
		fmt.Fprintln(table, "SCENARIO\tPASSED\tACKNOWLEDGED\tUNCERTAIN\tLOST\tMEDIAN GAP\tWORST GAP")
		for _, row := range r.Rows() {
			fmt.Fprintf(table, "%s\t%d of %d\t%s\t%s\t%s\t%s\t%s\n", row.Scenario, row.Runs-row.Failed, row.Runs,
				thousands(row.Tally.Acknowledged), thousands(row.Tally.Uncertain), row.Lost(), row.MedianGap, row.WorstGap)
		}
		fmt.Fprintln(table)
	}
	fmt.Fprintln(table, r.Verdict())
	return table.Flush()
}

// String is the run's timeline and counts.
func (r Result) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s: %s\n", r.Scenario, r.Summary)
	for _, e := range r.Timeline {
		fmt.Fprintf(&b, "  %10s  %-15s  %s\n", e.At, e.Kind, e.Text)
	}
	fmt.Fprintf(&b, "  longest gap %s; writes: %s acknowledged, %s uncertain, %s lost\n",
		r.Gap, thousands(r.Tally.Acknowledged), thousands(r.Tally.Uncertain), r.Lost())
	if o := r.Overlap; o != nil {
		fmt.Fprintf(&b, "  served by the old primary after the new one's first write: %s reads, %s writes\n", thousands(o.StaleReads), thousands(o.Writes))
	}
	for _, problem := range r.Problems {
		fmt.Fprintf(&b, "  FAILED (seed %d): %s\n", r.Seed, problem)
	}
	return b.String()
}

func thousands(n int) string { return message.NewPrinter(language.English).Sprint(n) }
