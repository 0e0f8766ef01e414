package main

import (
	"cmp"
	_ "embed"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strings"
)

// operator is how one operator is mutated, and the name of the function that switches between the two.
type operator struct {
	name string
	to   token.Token
}

var (
	boundaries = map[token.Token]operator{
		token.LSS: {"LSS", token.LEQ}, token.LEQ: {"LEQ", token.LSS}, token.GTR: {"GTR", token.GEQ}, token.GEQ: {"GEQ", token.GTR},
	}
	arithmetic = map[token.Token]operator{
		token.ADD: {"ADD", token.SUB}, token.SUB: {"SUB", token.ADD}, token.MUL: {"MUL", token.QUO}, token.QUO: {"QUO", token.MUL},
		token.REM: {"REM", token.MUL}, token.AND: {"AND", token.OR}, token.OR: {"OR", token.AND}, token.XOR: {"XOR", token.AND},
		token.AND_NOT: {"ANDNOT", token.AND}, token.SHL: {"SHL", token.SHR}, token.SHR: {"SHR", token.SHL},
	}
)

//go:embed switch.go.txt
var switchText string

// switchFile is the source that the rewritten files of a package call.
func switchFile(pkg string, mutants int) string {
	text := fmt.Sprintf("package %s\n%s\nconst mutantCount = %d\n", pkg, switchText, mutants)
	for _, from := range slices.Sorted(maps.Keys(arithmetic)) {
		op, signature := arithmetic[from], "[T mutantInteger](id int, a, b T) T"
		if isShift(from) {
			signature = "[T, U mutantInteger](id int, a T, b U) T"
		}
		text += fmt.Sprintf("func mutant%s%s { if mutantOn(id) { return a %s b }; return a %s b }\n", op.name, signature, op.to, from)
	}
	return text
}

func isShift(op token.Token) bool { return op == token.SHL || op == token.SHR }

// mutant is one small change. Its name has no line number, so that an explanation outlasts edits around it.
type mutant struct {
	id   int
	name string
	line int
}

// splice puts text in place of some bytes. Of those at one offset, the lowest rank comes first.
type splice struct {
	offset, drop, rank int
	text               string
}

// rewriter puts every mutant of a package into its source at once, each behind a switch.
type rewriter struct {
	fset    *token.FileSet
	info    *types.Info
	mutants []mutant
	named   map[string]int

	// These are for the file in hand.
	source, place string
	splices       []splice
}

func (r *rewriter) rewrite(file *ast.File, path, source string) string {
	r.source, r.splices = source, nil
	for _, decl := range file.Decls {
		r.place = path
		if f, ok := decl.(*ast.FuncDecl); ok {
			r.place += " " + f.Name.Name
		}
		ast.Inspect(decl, r.visit)
	}
	slices.SortFunc(r.splices, func(a, b splice) int { return cmp.Or(a.offset-b.offset, a.rank-b.rank) })
	var text strings.Builder
	done := 0
	for _, s := range r.splices {
		text.WriteString(source[done:s.offset] + s.text)
		done = s.offset + s.drop
	}
	return text.String() + source[done:]
}

func (r *rewriter) visit(node ast.Node) bool {
	switch n := node.(type) {
	case *ast.BinaryExpr:
		if r.info.Types[n].Value != nil {
			return false // a constant must stay one
		}
		r.binary(n)
	case *ast.IncDecStmt:
		r.statement(n, n.X, n.TokPos, n.Tok, map[token.Token]string{token.INC: "--", token.DEC: "++"}[n.Tok])
	case *ast.AssignStmt:
		for from, op := range arithmetic {
			if n.Tok.String() == from.String()+"=" {
				r.statement(n, n.Lhs[0], n.TokPos, n.Tok, op.to.String()+"=")
			}
		}
	case *ast.ForStmt:
		r.splices = append(r.splices, splice{offset: r.offset(n.Body.Lbrace), drop: 1, text: "{ mutantLoop();"})
	}
	return true
}

func (r *rewriter) binary(n *ast.BinaryExpr) {
	switch n.Op {
	case token.LAND, token.LOR:
		for _, clause := range []ast.Expr{n.X, n.Y} {
			if inner, ok := clause.(*ast.BinaryExpr); ok && inner.Op == n.Op {
				continue // its own clauses are dropped one by one
			}
			id := r.add(clause, "drop "+r.text(clause))
			if n.Op == token.LAND {
				r.wrap(clause, "(", fmt.Sprintf(" || mutantOn(%d))", id))
			} else {
				r.wrap(clause, "(", fmt.Sprintf(" && !mutantOn(%d))", id))
			}
		}
	case token.EQL, token.NEQ, token.LSS, token.LEQ, token.GTR, token.GEQ:
		r.wrap(n, "((", fmt.Sprintf(") != mutantOn(%d))", r.add(n, "negate "+r.text(n))))
		if op, ok := boundaries[n.Op]; ok {
			r.swap(n, op)
		}
	default:
		if r.isInteger(n) && !r.takesTypeFromContext(n) {
			r.swap(n, arithmetic[n.Op])
		}
	}
}

// swap turns an operation into a call. The name marks the operator, as in "a [< to <=] b".
func (r *rewriter) swap(n *ast.BinaryExpr, op operator) {
	id := r.add(n, fmt.Sprintf("%s [%s to %s] %s", r.text(n.X), n.Op, op.to, r.text(n.Y)))
	r.wrap(n, fmt.Sprintf("mutant%s(%d, ", op.name, id), ")")
	r.splices = append(r.splices, splice{offset: r.offset(n.OpPos), drop: len(n.Op.String()), text: ","})
}

// statement uses a function literal, which may also stand in the head of a loop.
func (r *rewriter) statement(n ast.Stmt, target ast.Expr, at token.Pos, from token.Token, to string) {
	if !r.isInteger(target) {
		return
	}
	left, right := r.text(target), r.source[r.offset(at)+len(from.String()):r.offset(n.End())]
	id := r.add(n, fmt.Sprintf("%s [%s to %s]%s", left, from, to, right))
	r.wrap(n, fmt.Sprintf("func() { if mutantOn(%d) { %s %s%s } else { ", id, left, to, right), " } }()")
}

func (r *rewriter) isInteger(e ast.Expr) bool {
	basic, ok := r.info.TypeOf(e).Underlying().(*types.Basic)
	return ok && basic.Info()&types.IsInteger != 0
}

// takesTypeFromContext is true of the likes of 1<<n - 1, whose type would change in a generic call.
func (r *rewriter) takesTypeFromContext(e ast.Expr) bool {
	if n, ok := ast.Unparen(e).(*ast.BinaryExpr); ok {
		return r.takesTypeFromContext(n.X) && (isShift(n.Op) || r.takesTypeFromContext(n.Y))
	}
	return r.info.Types[e].Value != nil
}

func (r *rewriter) add(n ast.Node, change string) (id int) {
	name := r.place + ": " + strings.Join(strings.Fields(change), " ")
	if r.named[name]++; r.named[name] > 1 {
		name += fmt.Sprint(" #", r.named[name])
	}
	r.mutants = append(r.mutants, mutant{len(r.mutants) + 1, name, r.fset.Position(n.Pos()).Line})
	return len(r.mutants)
}

// wrap nests inside every earlier wrap.
func (r *rewriter) wrap(n ast.Node, before, after string) {
	rank := len(r.splices) + 1
	r.splices = append(r.splices, splice{r.offset(n.Pos()), 0, rank, before}, splice{r.offset(n.End()), 0, -rank, after})
}

func (r *rewriter) offset(p token.Pos) int { return r.fset.Position(p).Offset }
func (r *rewriter) text(n ast.Node) string { return r.source[r.offset(n.Pos()):r.offset(n.End())] }
