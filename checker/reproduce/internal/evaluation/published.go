package evaluation

// figure names one number: a measure at a point.
type figure struct {
	Point
	*measure
}

// published holds every number of the paper's Tables II to V and Figures 2 to 7.
var published = func() map[figure]float64 {
	all := map[figure]float64{}
	sweeps := Plan{Full: true}.sweeps()
	row := func(s *sweep, subject Subject, m *measure, values ...float64) {
		for i, x := range s.xs {
			all[figure{s.at(subject, x), m}] = values[min(i, len(values)-1)] // the last value holds from there on
		}
	}

	s := &sweeps.rivals
	for _, subject := range []Subject{paper, raft, pbft, snowman} {
		row(s, subject, throughput, 0.096)
		row(s, subject, blocks, 29)
	}
	row(s, paxos, throughput, 0.096, 0.096, 0.093)
	row(s, paxos, blocks, 29, 29, 28)
	row(s, avalanche, throughput, 0.076, 0.08, 0.076)
	row(s, avalanche, blocks, 23, 24, 23)

	row(s, paxos, messages, 144_650, 288_959, 432_954, 576_993, 723_839)
	row(s, paper, messages, 1_709_670, 3_419_364, 5_129_016, 6_838_714, 8_548_385)
	row(s, raft, messages, 1_939_000, 5_878_000, 11_817_000, 19_756_000, 29_695_000)
	row(s, pbft, messages, 59_092_194, 236_490_591, 531_941_979, 947_090_995, 1_478_811_660)
	for _, subject := range []Subject{snowman, avalanche} {
		row(s, subject, messages, 34_193_533, 68_387_173, 102_580_719, 136_774_297, 170_967_792)
	}

	row(s, paper, latency, 9.7234, 9.9666, 10.0936, 10.2019, 10.2545)
	for _, subject := range []Subject{paxos, raft} {
		row(s, subject, latency, 0.3001, 0.3, 0.2999, 0.2999, 0.3)
	}
	row(s, pbft, latency, 0.3351, 0.335, 0.3351, 0.335, 0.335)
	for _, m := range []*measure{latency, latencyFromParent} {
		row(s, snowman, m, 18.0078, 18.6170, 19.0484, 19.3792, 19.6071)
	}
	row(s, avalanche, latency, 64.6251, 65.2678, 67.6082, 63.9532, 65.5027)

	row(&sweeps.scale, paper, throughput, 0.096)
	row(&sweeps.scale, paper, messages, 1_709_670, 8_548_385, 17_096_769)
	row(&sweeps.forksByNodes, paper, forkCalls, 2.722, 3.1472, 3.6294, 3.8106, 4.0015, 4.1096)
	row(&sweeps.forksByProb, paper, forkCalls, 4.1096, 5.0653, 5.5992, 5.9332, 6.1591, 6.3507)
	row(&sweeps.forksByProb, paper, blocks, 29)
	row(&sweeps.forksByProb, paper, latency, 10.48, 10.4745, 10.4847, 10.4866, 10.4760, 10.4599)

	// By α from 4 to 8.
	for _, subject := range []Subject{paper, snowman} {
		row(&sweeps.delays, subject, blocks, 29)
		row(&sweeps.delays, subject, failures, 0)
	}
	row(&sweeps.delays, avalanche, blocks, 23, 23, 24, 24, 24)
	row(&sweeps.delays, avalanche, failures, 1, 1, 0, 0, 1)
	row(&sweeps.delaysLarge, paper, blocks, 29)
	row(&sweeps.delaysLarge, paper, failures, 0)
	return all
}()
