package evaluation

import (
	"bytes"
	"cmp"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// panel is one measure along one sweep.
type panel struct {
	*sweep
	measure *measure
	logY    bool
	title   string // in place of the sweep's basis
}

// look is how a subject is drawn. Lines often coincide, so later ones are thinner and their marks smaller.
// The colours are Okabe and Ito's, which the colour-blind can tell apart.
type look struct {
	colour color.Color
	shape  draw.GlyphDrawer
	weight vg.Length
}

var looks = map[Subject]look{
	paper:     {color.RGBA{0xd5, 0x5e, 0x00, 0xff}, draw.CircleGlyph{}, 3.2},
	repaired:  {color.RGBA{0xf0, 0xb4, 0x29, 0xff}, draw.PyramidGlyph{}, 1.6},
	quorum:    {color.RGBA{0x00, 0x72, 0xb2, 0xff}, draw.BoxGlyph{}, 1.3},
	paxos:     {color.RGBA{0x99, 0x99, 0x99, 0xff}, draw.CircleGlyph{}, 2.4},
	raft:      {color.RGBA{0x00, 0x9e, 0x73, 0xff}, draw.PyramidGlyph{}, 1.2},
	pbft:      {color.RGBA{0x22, 0x22, 0x22, 0xff}, draw.PlusGlyph{}, 1},
	snowman:   {color.RGBA{0x56, 0xb4, 0xe9, 0xff}, draw.CircleGlyph{}, 2.4},
	avalanche: {color.RGBA{0xcc, 0x79, 0xa7, 0xff}, draw.BoxGlyph{}, 1},
}

// series is a line with marks.
type series struct {
	line  *plotter.Line
	marks *plotter.Scatter
}

func ourSeries(l look, points plotter.XYs) series {
	return series{
		&plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: l.colour, Width: l.weight}},
		&plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: l.colour, Radius: 1.6 + 0.7*l.weight, Shape: l.shape}},
	}
}

func publishedSeries(colour color.Color, points plotter.XYs) series {
	return series{
		&plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: colour, Width: 0.8, Dashes: []vg.Length{3, 3}}},
		&plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: colour, Radius: 6, Shape: draw.RingGlyph{}}},
	}
}

// brokenSeries crosses out points at which a run broke an invariant: its blocks may not form a ledger.
// Where lines coincide, the colour says whose run it was.
func brokenSeries(colour color.Color, points plotter.XYs) series {
	return series{
		&plotter.Line{},
		&plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: colour, Radius: 5.5, Shape: boldCross{}}},
	}
}

// boldCross stands in for the library's cross, whose hairline fades in any colour but black.
type boldCross struct{}

func (boldCross) DrawGlyph(c *draw.Canvas, style draw.GlyphStyle, at vg.Point) {
	line, r := draw.LineStyle{Color: style.Color, Width: 1.3}, style.Radius
	c.StrokeLine2(line, at.X-r, at.Y-r, at.X+r, at.Y+r)
	c.StrokeLine2(line, at.X-r, at.Y+r, at.X+r, at.Y-r)
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func (p panel) line(value func(x float64) (float64, bool)) plotter.XYs {
	var points plotter.XYs
	for _, x := range p.xs {
		if y, known := value(x); known && (y > 0 || !p.logY) {
			points = append(points, plotter.XY{X: x, Y: y})
		}
	}
	return points
}

func (p panel) plot(results results) (chart *plot.Plot, hasPublished, hasBroken bool) {
	chart = plot.New()
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{0xe4}, color.Gray{0xe4}
	chart.Add(grid)
	for _, subject := range p.subjects {
		theirs := publishedSeries(looks[subject].colour, p.line(func(x float64) (float64, bool) { return p.published(subject, x, p.measure) }))
		ours := ourSeries(looks[subject], p.line(func(x float64) (float64, bool) { return results.value(p.at(subject, x), p.measure) }))
		hasPublished = hasPublished || len(theirs.line.XYs) > 0
		for _, s := range []series{theirs, ours} {
			if len(s.line.XYs) > 0 {
				chart.Add(s.line, s.marks)
			}
		}
		var broken plotter.XYs
		for _, point := range ours.line.XYs {
			if failed, _ := results.value(p.at(subject, point.X), failures); failed > 0 && p.measure != failureShare {
				broken = append(broken, point)
			}
		}
		if len(broken) > 0 {
			chart.Add(brokenSeries(looks[subject].colour, broken).marks)
			hasBroken = true
		}
	}

	chart.Title.Text, chart.Title.TextStyle.Font, chart.Title.Padding = cmp.Or(p.title, "Runs of "+p.basis()), sans(11), 6
	chart.X.Label.Text = p.axis.label
	for _, a := range []*plot.Axis{&chart.X, &chart.Y} {
		a.Label.TextStyle.Font, a.Tick.Label.Font, a.Label.Padding = sans(11), sans(9.5), 4
	}
	chart.X.Min, chart.X.Max = p.xs[0], p.xs[len(p.xs)-1]
	if p.axis.log {
		chart.X.Scale, chart.X.Tick.Marker = plot.LogScale{}, ticksAt(p.xs)
	} else {
		step := roundStep(chart.X.Max - chart.X.Min)
		chart.X.Min, chart.X.Max = step*math.Floor(chart.X.Min/step), step*math.Ceil(chart.X.Max/step)
		chart.X.Tick.Marker = ticksEvery(step, &chart.X)
	}
	scaleY(&chart.Y, p.logY)
	return chart, hasPublished, hasBroken
}

// scaleY starts a linear axis at 0, so that noise does not look like a trend, and ends both kinds on round values.
func scaleY(y *plot.Axis, log bool) {
	if y.Max <= 0 { // nothing to draw, or only zeros
		y.Min, y.Max = 1, 1
	}
	if !log {
		step := roundStep(y.Max)
		y.Min, y.Max = 0, step*math.Ceil(y.Max/step)
		y.Tick.Marker = ticksEvery(step, y)
		return
	}
	var decades []float64
	for power := int(math.Floor(math.Log10(y.Min))); len(decades) < 2 || decades[len(decades)-1] < y.Max; power++ {
		decades = append(decades, math.Pow10(power))
	}
	y.Min, y.Max, y.Scale, y.Tick.Marker = decades[0], decades[len(decades)-1], plot.LogScale{}, ticksAt(decades)
}

// roundStep is 1, 2 or 5 times a power of ten, and cuts a span into at most seven parts.
func roundStep(span float64) float64 {
	unit := math.Pow10(int(math.Floor(math.Log10(span / 7))))
	for _, factor := range []float64{1, 2, 5} {
		if span <= 7*factor*unit {
			return factor * unit
		}
	}
	return 10 * unit
}

func ticksEvery(step float64, a *plot.Axis) plot.ConstantTicks {
	var values []float64
	for i := math.Round(a.Min / step); i <= math.Round(a.Max/step); i++ {
		values = append(values, i*step)
	}
	return ticksAt(values)
}

func ticksAt(values []float64) plot.ConstantTicks {
	var ticks plot.ConstantTicks
	for _, value := range values {
		label := exact(value).Text
		switch {
		case value >= 1e9:
			label = exact(value/1e9).Text + "G"
		case value >= 1e6:
			label = exact(value/1e6).Text + "M"
		case value >= 1e3:
			label = exact(value/1e3).Text + "k"
		}
		ticks = append(ticks, plot.Tick{Value: value, Label: label})
	}
	return ticks
}

// Sizes of a figure, in points.
const (
	figureWidth, loneWidth   = 720, 560
	panelHeight, loneHeight  = 220, 320
	legendRow, legendColumn  = 20, 105
	margin, betweenTwoPanels = 10, 20
)

// drawFigure sets panels in a grid over one legend, as SVG.
func drawFigure(results results, panels []panel) ([]byte, error) {
	width, height, columns := vg.Length(figureWidth), vg.Length(panelHeight), len(panels)
	switch len(panels) {
	case 1:
		width, height = loneWidth, loneHeight
	case 4:
		columns = 2
	}

	var charts []*plot.Plot
	var publishedLabel string
	var anyBroken bool
	for _, p := range panels {
		chart, hasPublished, hasBroken := p.plot(results)
		charts, anyBroken = append(charts, chart), anyBroken || hasBroken
		if hasPublished {
			publishedLabel = p.publishedLabel()
		}
	}
	var legend []legendEntry
	for _, subject := range panels[0].subjects {
		legend = append(legend, legendEntry{subject.label(), ourSeries(looks[subject], nil)})
	}
	if anyBroken {
		legend = append(legend, legendEntry{"invariant broke", brokenSeries(color.Gray{0x55}, nil)})
	}
	if publishedLabel != "" { // last, since it may be wider than its column
		legend = append(legend, legendEntry{publishedLabel, publishedSeries(color.Gray{0x55}, nil)})
	}

	rows := len(charts) / columns
	legendRows := slices.Collect(slices.Chunk(legend, int(width-2*margin)/legendColumn))
	legendHeight := vg.Length(len(legendRows))*legendRow + margin
	svg := vgsvg.New(width, vg.Length(rows)*height+legendHeight)
	canvas := draw.New(svg)
	canvas.SetColor(color.White) // for pages with a dark background
	canvas.Fill(canvas.Path())
	tiles := draw.Tiles{
		Rows: rows, Cols: columns, PadX: betweenTwoPanels, PadY: betweenTwoPanels,
		PadTop: margin, PadLeft: margin, PadRight: margin, PadBottom: legendHeight + margin,
	}
	for i, chart := range charts {
		drawPanel(tiles.At(canvas, i%columns, i/columns), chart, panels[i].measure.label)
	}
	drawLegend(canvas, legendRows, legendHeight)

	var out bytes.Buffer
	_, err := svg.WriteTo(&out)
	// Arial and Helvetica have the same widths, for readers without the font that the text was measured in.
	return bytes.ReplaceAll(out.Bytes(), []byte("Liberation Sans"), []byte("Liberation Sans,Arial,Helvetica,sans-serif")), err
}

// drawPanel sets the vertical label itself, because the library misplaces it on a logarithmic axis and shrinks the plot to fit.
func drawPanel(tile draw.Canvas, chart *plot.Plot, label string) {
	style := chart.Y.Label.TextStyle
	style.Rotation, style.XAlign, style.YAlign = math.Pi/2, draw.XCenter, draw.YTop
	tile.FillText(style, vg.Point{X: tile.Min.X, Y: tile.Center().Y + margin}, label)
	chart.Draw(draw.Crop(tile, style.Height(label)+4, 0, 0, 0))
}

type legendEntry struct {
	label string
	series
}

func drawLegend(canvas draw.Canvas, rows [][]legendEntry, top vg.Length) {
	left := (canvas.Max.X - vg.Length(len(rows[0]))*legendColumn) / 2
	for i, row := range rows {
		for j, entry := range row {
			legend := plot.NewLegend()
			legend.Left, legend.Top, legend.TextStyle.Font = true, true, sans(10)
			legend.Add(" "+entry.label, entry.line, entry.marks)
			place := canvas
			place.Min.X, place.Max.Y = left+vg.Length(j)*legendColumn, top-vg.Length(i)*legendRow
			legend.Draw(place)
		}
	}
}
