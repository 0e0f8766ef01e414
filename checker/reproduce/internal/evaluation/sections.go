package evaluation

// section is one table of the report, with its plot if it has one. Name is that of its files.
type section struct {
	Name, Title, Text string
	Table             Table
	Across            string // what the numbered columns vary
	panels            []panel
}

const falseRecovery = "The rise of paper and repaired under heavier faults is no recovery. " +
	"Their masses drain to the smallest integer, so each node takes itself for the whole cluster and confirms alone."

func sections(plan Plan, runs []Run) []section {
	if plan.Risk {
		return riskSections(runs)
	}
	results, sweeps := resultsOf(runs), plan.sweeps()
	linear := func(m *measure) panel { return panel{measure: m} }
	log := func(m *measure) panel { return panel{measure: m, logY: true} }
	swept := func(name, title, text string, s *sweep, panels []panel, onlyInTable ...*measure) section {
		var measures []*measure
		for i := range panels {
			panels[i].sweep, measures = s, append(measures, panels[i].measure)
		}
		return section{name, title, text, sweepTable(results, s, append(measures, onlyInTable...)), s.axis.label + "; " + s.basis(), panels}
	}
	costs := func() []panel { return []panel{linear(blocks), linear(latency), linear(messages), linear(gigabytes)} }

	summary := section{
		Name: "summary", Title: "The three rule sets",
		Text: "The paper's rules and their repair estimate a count, which lost messages and stopped nodes spoil. " +
			"Quorum counts exactly, and in a large cluster pays in bytes. " + falseRecovery,
		Table: quorumTable(results),
		panels: []panel{
			{sweep: &sweeps.loss, measure: blocks, title: "Under message loss (" + sweeps.loss.basis() + ")"},
			{sweep: &sweeps.crashes, measure: blocks, title: "After crashes (" + sweeps.crashes.basis() + ")"},
			{sweep: &sweeps.size, measure: latency, title: "Time to confirm, with no faults (" + sweeps.size.basis() + ")"},
			{sweep: &sweeps.size, measure: messageSize, logY: true, title: "Cost on the wire (" + sweeps.size.basis() + ")"},
		},
	}
	return []section{
		summary,
		{Name: "headline", Title: "The paper's headline figures", Text: "Each run lasts 300 s.", Table: HeadlineTable(runs)},
		{Name: "table1-settings", Title: "Table I: settings", Table: settingsTable()},
		swept("table2-forks-by-nodes", "Table II: fork resolution by size",
			"Fork calls are discarded blocks, averaged over the pairs of node and height that had any.",
			&sweeps.forksByNodes, []panel{linear(forkCalls)}),
		swept("table3-forks-by-probability", "Table III: fork resolution by block probability", "",
			&sweeps.forksByProb, []panel{linear(forkCalls), linear(blocks), linear(latency)}),
		swept("table4-pareto", "Table IV: Pareto delay",
			"The paper's test follows the hashes of each ledger. Ours also compares the ledgers, and judges BECP's other invariants.",
			&sweeps.delays, []panel{linear(blocks), linear(latency)}, failures),
		swept("table5-pareto-becp", "Table V: Pareto delay, BECP alone",
			"The paper's caption says 5,000 nodes and its text 10,000. This follows the text, since Table IV has the other size.",
			&sweeps.delaysLarge, []panel{linear(blocks), linear(latency)}, failures),
		swept("figure2-throughput", "Figure 2: throughput",
			"Lines coincide because the load, one block every 10 s, sets the throughput. No protocol is at its limit.",
			&sweeps.rivals, []panel{linear(throughput)}),
		swept("figure3-messages", "Figure 3: messages", "The three rule sets coincide, and so do Snowman and Avalanche.",
			&sweeps.rivals, []panel{log(messages)}),
		swept("figure4-latency", "Figure 4: latency", snowmanCause, &sweeps.rivals, []panel{log(latency)}),
		swept("figure5-becp-throughput", "Figure 5: BECP's throughput", "", &sweeps.scale, []panel{linear(throughput)}),
		swept("figure6-becp-messages", "Figure 6: BECP's messages",
			"The paper calls this growth logarithmic, and plots it on a logarithmic axis. It is linear: two messages for each node in each cycle.",
			&sweeps.scale, []panel{linear(messages)}),
		swept("figure7-becp-latency", "Figure 7: BECP's latency", "", &sweeps.scale, []panel{linear(latency)}),
		swept("bytes", "Beyond the paper: bytes",
			"Blocks are headers only. BECP's messages count as encoded, with their peer caches. The rivals' count at fixed field widths.",
			&sweeps.rivals, []panel{log(gigabytes)}),
		swept("loss", "Beyond the paper: message loss",
			"Blocks are counted at the live node that has fewest. Latency covers only what was confirmed, so a rule set that has stalled can still show a low one. "+
				falseRecovery,
			&sweeps.loss, costs(), failures),
		swept("crashes", "Beyond the paper: crashes", "Ten blocks are proposed before the crash.", &sweeps.crashes, costs(), failures),
		swept("interval", "Beyond the paper: block interval", "", &sweeps.interval, costs(), failures),
		swept("size", "Beyond the paper: size",
			"These runs are short. That favours the paper's rules, whose messages grow with the ledger.",
			&sweeps.size, []panel{linear(latency), linear(messageRate), log(messageSize), log(byteRate)}, blocks, failures),
		breaksSection(runs),
	}
}

func breaksSection(runs []Run) section {
	return section{
		Name: "breaks", Title: "Invariants that broke", Table: breaksTable(runs),
		Text: "Only a claimed invariant decides the verdict. Each command repeats its run.",
	}
}
