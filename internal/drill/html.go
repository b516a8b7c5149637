package drill

import (
	_ "embed"
	"fmt"
	"html"
	"io"
	"strings"
)

//go:embed report.css
var reportCSS string

// page builds HTML without html/template, whose reflection would keep the linker
// from dropping any unused method in the whole binary.
type page struct{ strings.Builder }

// add writes a line of markup. It escapes each argument, which must stand in text or in a quoted attribute, for a %s.
func (p *page) add(markup string, args ...string) {
	escaped := make([]any, len(args))
	for i, arg := range args {
		escaped[i] = html.EscapeString(arg)
	}
	fmt.Fprintf(p, markup+"\n", escaped...)
}

func px(v float64) string { return fmt.Sprintf("%.1f", v) }

func either(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

// WriteHTML writes the report as one page that loads nothing and runs no script.
func (r *Report) WriteHTML(w io.Writer) error {
	var p page
	p.add(`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Failover drill: %s</title>`, either(r.Passed, "passed", "failed"))
	p.WriteString("<style>\n" + reportCSS + "</style>\n</head>\n<body>\n<main>\n")
	p.add(`<header><p class="soft">Failover drill, %s</p>`, r.Started.Format("2 January 2006, 15:04 MST"))
	p.add(`<h1 class="%s">%s</h1><p class="soft">%s</p></header>`, either(r.Passed, "good", "bad"), r.Verdict(), r.Setup())
	if len(r.Runs) > 1 {
		p.addSummary(r.Rows())
	}
	for _, run := range r.Runs {
		p.addRun(run)
	}
	p.add(`<footer>
  <p>Five go-redis clients wrote numbered entries, each sent once. A <b>lost</b> write was acknowledged and is missing from the final primary.
  An <b>uncertain</b> one was sent, and its client never learned whether it ran. A <b>refused</b> one did not run, and its client knew.
  The <b>gap</b> is the longest time without an acknowledged write, leaving out the client that a partition strands.</p>
</footer>
</main>
</body>
</html>`)
	_, err := io.WriteString(w, p.String())
	return err
}

func (p *page) addSummary(rows []Row) {
	p.add(`<section><table><tr><th>Scenario</th>`)
	for _, title := range []string{"Runs", "Failed", "Acknowledged", "Uncertain", "Lost", "Median gap", "Worst gap"} {
		p.add(`<th class="number">%s</th>`, title)
	}
	p.add(`</tr>`)
	cell := func(text string, bad bool) { p.add(`<td class="number%s">%s</td>`, either(bad, " bad", ""), text) }
	for _, row := range rows {
		p.add(`<tr><td>%s</td>`, row.Scenario)
		cell(thousands(row.Runs), false)
		cell(thousands(row.Failed), row.Failed > 0)
		cell(thousands(row.Tally.Acknowledged), false)
		cell(thousands(row.Tally.Uncertain), false)
		cell(row.Lost(), row.Lost() != "0")
		cell(row.MedianGap.String(), false)
		cell(row.WorstGap.String(), false)
		p.add(`</tr>`)
	}
	p.add(`</table></section>`)
}

func (p *page) addRun(r Result) {
	p.add(`<section><h2>%s<span class="badge %s">%s</span></h2>`, r.Scenario, either(r.Passed, "good", "bad"), either(r.Passed, "passed", "failed"))
	p.add(`<p class="soft">%s. Seed %s.</p>`, r.Summary, fmt.Sprint(r.Seed))
	for _, problem := range r.Problems {
		p.add(`<p class="bad">Failed: %s</p>`, problem)
	}
	p.add(`<dl><div><dt>Lost</dt><dd class="%s">%s</dd></div>`, either(r.Lost() == "0", "good", "bad"), r.Lost())
	p.add(`<div><dt>Longest gap</dt><dd>%s</dd></div>`, r.Gap.String())
	p.add(`<div><dt>Acknowledged</dt><dd>%s</dd></div>`, thousands(r.Tally.Acknowledged))
	p.add(`<div><dt>Uncertain</dt><dd>%s`, thousands(r.Tally.Uncertain))
	if r.Audited && r.Tally.Uncertain > 0 {
		p.add(`<small>%s of them kept</small>`, thousands(r.Tally.UncertainKept))
	}
	p.add(`</dd></div><div><dt>Refused</dt><dd>%s</dd></div></dl>`, thousands(r.Tally.Refused))
	p.addChart(newChart(r))
	p.add(`<div class="legend"><span>Writes a second:</span><span><i class="kept"></i>acknowledged%s</span>
<span><i class="lost"></i>acknowledged and lost</span><span><i class="uncertain"></i>uncertain</span>
<span><i class="mark"></i>fault</span><span><i class="mark promotion"></i>promotion</span><span><i class="mark repair"></i>repair</span></div>
<table class="timeline">`, either(r.Audited, " and kept", ""))
	for _, e := range r.Timeline {
		p.add(`<tr><td class="number">%s</td><td>%s</td><td>%s</td></tr>`, e.At.String(), string(e.Kind), e.Text)
	}
	p.add(`</table>`)
	if r.Logs != "" {
		p.add(`<details><summary>The end of each process's log</summary><pre>%s</pre></details>`, r.Logs)
	}
	p.add(`</section>`)
}

func (p *page) addChart(c chart) {
	left, right, top, bottom := px(plotLeft), px(plotRight), px(plotTop), px(plotBottom)
	p.add(`<svg viewBox="0 0 960 240" role="img" aria-label="Writes a second over time">`)
	p.add(`<rect class="gap" x="%s" y="%s" width="%s" height="%s"/>`, px(c.Gap.X), px(c.Gap.Y), px(c.Gap.Width), px(c.Gap.Height))
	for _, l := range c.Rates {
		p.add(`<line x1="%[1]s" x2="%[2]s" y1="%[3]s" y2="%[3]s"/><text x="%[1]s" dx="-8" y="%[3]s" dy="4" text-anchor="end">%[4]s</text>`, left, right, px(l.At), l.Text)
	}
	for _, l := range c.Times {
		p.add(`<line x1="%[1]s" x2="%[1]s" y1="%[2]s" y2="217"/><text x="%[1]s" y="232" text-anchor="middle">%[3]s</text>`, px(l.At), bottom, l.Text)
	}
	for _, b := range c.Bars {
		p.add(`<rect class="%s" x="%s" y="%s" width="%s" height="%s"><title>%s</title></rect>`, b.Class, px(b.X), px(b.Y), px(b.Width), px(b.Height), b.Title)
	}
	for _, l := range c.Marks {
		p.add(`<line class="%[1]s" x1="%[2]s" x2="%[2]s" y1="%[3]s" y2="%[4]s"><title>%[5]s</title></line>`, l.Class, px(l.At), top, bottom, l.Text)
	}
	if l := c.GapLabel; l != nil {
		p.add(`<text x="%s" y="15" text-anchor="middle">%s</text>`, px(l.At), l.Text)
	}
	p.add(`</svg>`)
}
