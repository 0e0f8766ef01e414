package probe

import (
	"context"
	"fmt"

	"github.com/becp/becp/checker/sim"
	"github.com/becp/becp/internal/textfile"
)

func (q *question) simulate(ctx context.Context) (*Response, error) {
	o := sim.Defaults()
	o.Rules, o.Nodes, o.Seed, o.Workers = q.rules, q.Nodes, q.Seed, q.Workers
	r, err := sim.Run(ctx, o)
	if err != nil {
		return nil, err
	}
	response := &Response{
		Bounds:     fmt.Sprintf("%d nodes for %.0f s, with the paper's delays and proposals", o.Nodes, o.Duration.Seconds()),
		Incomplete: r.Reason,
	}
	if !r.Interrupted {
		response.Cost = &Cost{r.Latency, r.Throughput, float64(r.Messages), float64(r.Bytes)}
	}
	for _, v := range r.Violations {
		response.Finds = append(response.Finds, Find{
			Invariant: v.Invariant, Steps: v.Steps, Detail: v.Detail, Story: v.Story,
			Arguments: fmt.Sprintf("sim --rules %s --nodes %d --seed %d", textfile.ShellWord(q.Rules.Name), o.Nodes, o.Seed),
		})
	}
	return response, nil
}
