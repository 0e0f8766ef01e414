package evaluation

import "math"

const (
	projectedNodes = 1_000_000
	fitFromNodes   = 1000 // below this, node numbers are shorter on the wire and the peer cache is much of the cluster
)

// projectionTable extends the size sweep. Gossip takes time in the logarithm of
// the size. Only voter sets make a message grow, and they grow in proportion.
func projectionTable(results results, size *sweep) Table {
	t := Table{Columns: []string{"rule set", "fitted up to (nodes)", latency.label, messageRate.label, messageSize.label, byteRate.label}}
	for _, subject := range size.subjects {
		largest := 0.0
		project := func(m *measure, scale func(float64) float64) float64 {
			var xs, ys []float64
			for _, x := range size.xs {
				if y, known := results.value(size.at(subject, x), m); known && x >= fitFromNodes {
					xs, ys, largest = append(xs, scale(x)), append(ys, y), x
				}
			}
			return extendLine(xs, ys, scale(projectedNodes))
		}
		growth := math.Log
		if subject == quorum {
			growth = func(x float64) float64 { return x }
		}
		wait, rate, length := project(latency, math.Log), project(messageRate, math.Log), project(messageSize, growth)
		if !math.IsNaN(wait) {
			t.Rows = append(t.Rows, []Cell{
				text(string(subject)), number(largest, 0), number(wait, 1), number(rate, 1), number(length, 0), number(rate*length, 0),
			})
		}
	}
	return t
}

// extendLine is the value at x of the least-squares line through the points, or NaN with fewer than two.
func extendLine(xs, ys []float64, x float64) float64 {
	if len(xs) < 2 {
		return math.NaN()
	}
	var meanX, meanY, covariance, variance float64
	for i := range xs {
		meanX, meanY = meanX+xs[i]/float64(len(xs)), meanY+ys[i]/float64(len(xs))
	}
	for i := range xs {
		covariance, variance = covariance+(xs[i]-meanX)*(ys[i]-meanY), variance+(xs[i]-meanX)*(xs[i]-meanX)
	}
	return meanY + covariance/variance*(x-meanX)
}
