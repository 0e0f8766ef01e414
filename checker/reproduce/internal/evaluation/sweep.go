package evaluation

// axis is a setting that a sweep varies.
type axis struct {
	label string
	log   bool
	set   func(p *Point, x float64)
}

var (
	byNodes     = axis{label: "nodes", set: func(p *Point, x float64) { p.Nodes = int(x) }}
	byLogNodes  = axis{label: "nodes", log: true, set: byNodes.set}
	byBlockProb = axis{label: "block probability", set: func(p *Point, x float64) { p.BlockProb = x }}
	byAlpha     = axis{label: "Pareto shape α", set: func(p *Point, x float64) { p.ParetoAlpha = x }}
	byLoss      = axis{label: "messages lost (%)", set: func(p *Point, x float64) { p.Loss = x / 100 }}
	byCrashed   = axis{label: "nodes stopped at 100 s (%)", set: func(p *Point, x float64) { p.Crashed = x / 100 }}
	byInterval  = axis{label: "block interval (cycles)", log: true, set: func(p *Point, x float64) { p.BlockInterval = int(x) }}
)

// sweep is the points behind one table or figure: some subjects at each value of one setting.
type sweep struct {
	axis     axis
	xs       []float64
	subjects []Subject
	base     Point
	// publishedNodes is the size at which the paper ran this sweep, if that is fixed. A plan may use another.
	publishedNodes int
}

func (s *sweep) at(subject Subject, x float64) Point {
	p := s.base
	p.Subject = subject
	s.axis.set(&p, x)
	return p
}

// published returns the paper's value, if the paper has this sweep.
func (s *sweep) published(subject Subject, x float64, m *measure) (value float64, known bool) {
	p := s.at(subject, x)
	if s.publishedNodes > 0 {
		p.Nodes = s.publishedNodes
	}
	value, known = published[figure{p, m}]
	return value, known && (s.publishedNodes > 0 || s.base.Nodes == 0)
}

func (s *sweep) publishedLabel() string {
	if s.publishedNodes != s.base.Nodes {
		return "published at " + exact(float64(s.publishedNodes)).Text + " nodes"
	}
	return "published"
}

// basis states the fixed settings.
func (s *sweep) basis() string {
	if s.base.Nodes == 0 {
		return english.Sprintf("%d s", s.base.Seconds)
	}
	return english.Sprintf("%d nodes, %d s", s.base.Nodes, s.base.Seconds)
}

func (s *sweep) points() []Point {
	var points []Point
	for _, subject := range s.subjects {
		for _, x := range s.xs {
			points = append(points, s.at(subject, x))
		}
	}
	return points
}

// sweeps is all of them, at one plan's sizes.
type sweeps struct {
	rivals, scale, forksByNodes, forksByProb, delays, delaysLarge sweep // the paper's
	loss, crashes, interval, size                                 sweep // ours
}

// sizeSeconds is the length of each run of the size sweep: enough to confirm two blocks at 100,000 nodes.
const sizeSeconds = 25

func (p Plan) sweeps() sweeps {
	nodes := func(quick, full int) Point {
		if p.Full {
			return standard("", full)
		}
		return standard("", quick)
	}
	anySize, short := standard("", 0), standard("", 0)
	short.Seconds = sizeSeconds
	alphas := []float64{4, 5, 6, 7, 8}
	return sweeps{
		rivals:       sweep{byNodes, []float64{1000, 2000, 3000, 4000, 5000}, subjects, anySize, 0},
		scale:        sweep{byNodes, []float64{1000, 5000, 10_000}, ruleSets, anySize, 0},
		forksByNodes: sweep{byNodes, []float64{1000, 2000, 4000, 6000, 8000, 10_000}, ruleSets, anySize, 0},
		forksByProb:  sweep{byBlockProb, []float64{0.05, 0.2, 0.4, 0.6, 0.8, 1}, ruleSets, nodes(500, 10_000), 10_000},
		delays:       sweep{byAlpha, alphas, []Subject{paper, repaired, quorum, snowman, avalanche}, nodes(250, 5000), 5000},
		delaysLarge:  sweep{byAlpha, alphas, ruleSets, nodes(500, 10_000), 10_000},
		loss:         sweep{byLoss, []float64{0, 0.1, 1, 2, 5, 10, 20, 30, 40, 50}, ruleSets, nodes(250, 1000), 0},
		crashes:      sweep{byCrashed, []float64{0, 1, 2, 5, 10, 20, 30, 40, 45, 49}, ruleSets, nodes(250, 1000), 0},
		interval:     sweep{byInterval, []float64{1, 2, 3, 5, 10, 20, 29}, ruleSets, nodes(250, 1000), 0},
		size:         sweep{byLogNodes, []float64{100, 300, 1000, 3000, 10_000, 30_000, 100_000}, ruleSets, short, 0},
	}
}

func (s *sweeps) all() []*sweep {
	return []*sweep{&s.rivals, &s.scale, &s.forksByNodes, &s.forksByProb, &s.delays, &s.delaysLarge, &s.loss, &s.crashes, &s.interval, &s.size}
}
