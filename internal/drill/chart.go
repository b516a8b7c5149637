package drill

import (
	"fmt"
	"math"
)

// The plot's area within the SVG's view box, which the page sets to 960 by 240.
const (
	plotLeft   = 56.0
	plotRight  = 948.0
	plotTop    = 22.0
	plotBottom = 212.0

	timeTicks     = 10
	rateTicks     = 4
	minBarHeight  = 2.0 // a single lost write must be seen
	barOverlap    = 0.3 // or rounding leaves seams
	minLabelWidth = 70.0
)

type box struct {
	X, Y, Width, Height float64
	Class, Title        string
}

type label struct {
	At          float64
	Class, Text string
}

// chart is a Result's plot, in the coordinates of the SVG.
type chart struct {
	Bars                []box
	Gap                 box
	GapLabel            *label // nil if it does not fit
	Times, Rates, Marks []label
}

func newChart(r Result) chart {
	c := chart{}
	p := r.Plot
	length := p.Width * Millis(len(p.Buckets))
	x := func(at Millis) float64 { return plotLeft + float64((at-p.Start)/length)*(plotRight-plotLeft) }

	step := Millis(roundUp(float64(length) / timeTicks))
	for at := step * Millis(int(p.Start/step)); at <= p.Start+length; at += step {
		c.Times = append(c.Times, label{At: x(at), Text: fmt.Sprintf("%g s", float64(at)/1000)})
	}
	for _, e := range r.Timeline {
		if e.Kind == KindFault || e.Kind == KindPromotion || e.Kind == KindRepair {
			c.Marks = append(c.Marks, label{x(e.At), string(e.Kind), e.Text})
		}
	}
	c.Gap = box{X: x(r.GapStart), Y: plotTop, Width: x(r.GapStart+r.Gap) - x(r.GapStart), Height: plotBottom - plotTop}
	if c.Gap.Width >= minLabelWidth {
		c.GapLabel = &label{At: c.Gap.X + c.Gap.Width/2, Text: "gap " + r.Gap.String()}
	}
	c.addBars(p, x)
	return c
}

func (c *chart) addBars(p Plot, x func(Millis) float64) {
	perSecond := 1 / p.Width.Duration().Seconds()
	peak := 1
	for _, b := range p.Buckets {
		peak = max(peak, b.Kept+b.Lost+b.Uncertain)
	}
	step := roundUp(float64(peak) * perSecond / rateTicks)
	top := step * math.Ceil(float64(peak)*perSecond/step)
	height := func(rate float64) float64 { return rate / top * (plotBottom - plotTop) }
	for rate := 0.0; rate <= top; rate += step {
		c.Rates = append(c.Rates, label{At: plotBottom - height(rate), Text: thousands(int(rate))})
	}
	for i, b := range p.Buckets {
		at, base := p.Start+p.Width*Millis(i), plotBottom
		stack := func(count int, class string) {
			if count == 0 {
				return
			}
			h := max(height(float64(count)*perSecond), minBarHeight)
			base -= h
			c.Bars = append(c.Bars, box{x(at), base, x(at+p.Width) - x(at) + barOverlap, h, class, fmt.Sprintf("%s: %d %s", at, count, class)})
		}
		stack(b.Kept, "kept")
		stack(b.Lost, "lost")
		stack(b.Uncertain, "uncertain")
	}
}
