package linear

// This file draws a failure with Porcupine. The verdict does not depend on it.

import (
	"bytes"
	"context"
	"fmt"
	"html"
	"slices"

	"github.com/anishathalye/porcupine"
)

const (
	// pieceSize is how many operations a picture has. The page is of no use with many more.
	pieceSize = 400
	// bytesPerState is a generous estimate of what Porcupine keeps for each step that succeeds.
	bytesPerState = 256 + pieceSize/8
	// mostStates is as far as a fuller picture is worth waiting for.
	mostStates = 50_000
)

// draw returns Porcupine's page of the operations up to the one at fault, or nil if the bounds do not allow one.
func draw(ctx context.Context, order []placed, fault int, log []Entry, memory int64) ([]byte, error) {
	first := max(fault+1-pieceSize, 0)
	if behind := slices.IndexFunc(order, func(o placed) bool { return o.operation == order[fault].behind }); behind >= 0 {
		first = min(first, behind)
	}
	model := logModel(log, countSubmits(order[:first]))
	// Porcupine tries every subset of the reads that overlap. Where those are too many, the innocent ones go.
	whole := order[first : fault+1]
	thinned := slices.DeleteFunc(slices.Clone(whole), func(o placed) bool {
		return o.Kind == Read && o.operation != order[fault].operation && o.operation != order[fault].behind
	})
	for _, piece := range [][]placed{whole, thinned} {
		s := search{ctx: ctx, states: min(memory/bytesPerState, mostStates)}
		if _, info := porcupine.CheckOperationsVerbose(s.bounded(model), forPorcupine(piece), 0); !s.gaveUp {
			var page bytes.Buffer
			err := porcupine.Visualize(model, info, &page)
			return page.Bytes(), err
		}
	}
	return nil, nil
}

func countSubmits(piece []placed) (n int) {
	for _, o := range piece {
		if o.Kind == Submit {
			n++
		}
	}
	return n
}

func forPorcupine(piece []placed) []porcupine.Operation {
	operations := make([]porcupine.Operation, len(piece))
	for i, o := range piece {
		operations[i] = porcupine.Operation{ClientId: o.Client, Input: o.operation, Call: int64(o.Start), Return: int64(o.End)}
	}
	return operations
}

// logModel is the log for Porcupine, from the given length on.
func logModel(log []Entry, length int) porcupine.Model {
	return porcupine.Model{
		Init: func() any { return length },
		Step: func(state, input, _ any) (bool, any) { return input.(*operation).step(state.(int)) },
		DescribeOperation: func(input, _ any) string {
			return fmt.Sprintf("node %d: %v", input.(*operation).Node, input)
		},
		// Porcupine's page takes a state as HTML, and an operation as text.
		DescribeState: func(state any) string {
			if n := state.(int); n > 0 {
				return html.EscapeString(fmt.Sprintf("%d in the log, the last %v", n, log[n-1]))
			}
			return "an empty log"
		},
	}
}

// search bounds one run of Porcupine, which has no memory limit and cannot be interrupted.
// Past a bound every step fails, so the search unwinds, and its answer means nothing.
type search struct {
	ctx    context.Context
	states int64 // that may still be stored
	gaveUp bool
}

func (s *search) bounded(model porcupine.Model) porcupine.Model {
	step := model.Step
	model.Step = func(state, input, output any) (bool, any) {
		if s.gaveUp = s.gaveUp || s.states <= 0 || s.ctx.Err() != nil; s.gaveUp {
			return false, state
		}
		legal, after := step(state, input, output)
		if legal {
			s.states--
		}
		return legal, after
	}
	return model
}
