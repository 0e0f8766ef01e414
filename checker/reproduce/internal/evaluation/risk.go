package evaluation

// This file is the study of how often delay alone breaks an invariant, with no adversary, loss or crash.

var failureShare = &measure{label: "runs that broke an invariant (%)", decimals: 1, of: func(r *Run) (float64, bool) {
	broke, _ := failures.of(r)
	return 100 * broke, true
}}

func riskSweeps() (byTail, bySize sweep) {
	heavyTail := standard("", 0)
	heavyTail.ParetoAlpha = 2
	return sweep{byAlpha, []float64{1.25, 1.5, 1.75, 2, 2.5, 3}, ruleSets, standard("", 100), 0},
		sweep{byLogNodes, []float64{10, 30, 100, 300}, ruleSets, heavyTail, 0}
}

func riskSections(runs []Run) []section {
	byTail, bySize := riskSweeps()
	table := func(s *sweep) Table { return sweepTable(resultsOf(runs), s, []*measure{failureShare}) }
	return []section{
		{
			Name: "risk", Title: "Risk without an adversary", Table: table(&byTail), Across: byTail.axis.label + "; " + byTail.basis(),
			Text: "No message is lost and no node stops. The lower the shape α, the heavier the tail of the delay.",
			panels: []panel{
				{sweep: &byTail, measure: failureShare, title: "By the tail of the delay (" + byTail.basis() + ")"},
				{sweep: &bySize, measure: failureShare, title: "By size (α = 2, " + bySize.basis() + ")"},
			},
		},
		{Name: "risk-by-size", Title: "Risk by size, at α = 2", Table: table(&bySize), Across: bySize.axis.label + "; " + bySize.basis()},
		breaksSection(runs),
	}
}
