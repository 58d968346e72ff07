package xpath

import "github.com/yangbridge/yangbridge/snmodel/filter/internal/guard"

// maxAnalysis bounds the work of [Program.Need], in expressions and steps. What follows a union is
// looked at once for each operand, so nested unions multiply.
const maxAnalysis = 1 << 14

// Need returns a condition that every event meets which [Program.Match] passes.
func (p *Program) Need() guard.Need {
	a := analysis{left: maxAnalysis}
	return a.truth(p.Root, guard.Place{})
}

// analysis finds needs. The zero Need is right for any expression, and is the answer once no work
// is left.
type analysis struct{ left int }

func (a *analysis) spend(units int) bool {
	a.left -= units
	return a.left >= 0
}

// demand gives what is needed of a node that was selected at a place.
type demand func(guard.Place) guard.Need

func nothingMore(guard.Place) guard.Need { return guard.Need{} }

// truth returns what it takes for boolean(e) to be true, with the context node at a place.
func (a *analysis) truth(e *Expr, at guard.Place) (need guard.Need) {
	switch {
	case !a.spend(1):
	case e.Type == NodeSet:
		return a.nodes(e, at, nothingMore)
	case e.Op == And:
		for _, arg := range e.Args {
			need = guard.Both(need, a.truth(arg, at))
		}
	case e.Op == Or:
		return anyOf(e.Args, func(arg *Expr) guard.Need { return a.truth(arg, at) })
	case e.Op == Call && e.Func.Name == "boolean":
		return a.truth(e.Args[0], at)
	case Equal <= e.Op && e.Op <= GreaterOrEqual:
		return guard.Both(a.operand(e.Op, e.Args[0], e.Args[1], at), a.operand(e.Op, e.Args[1], e.Args[0], at))
	}
	return need
}

func anyOf(args []*Expr, needOf func(*Expr) guard.Need) guard.Need {
	var needs []guard.Need
	for _, arg := range args {
		need := needOf(arg)
		if need.Guards == nil {
			return need
		}
		needs = append(needs, need)
	}
	return guard.Any(needs...)
}

// operand returns what a true comparison needs of its operand e.
func (a *analysis) operand(op Op, e, other *Expr, at guard.Place) guard.Need {
	if e.Type != NodeSet || other.Type == Boolean { // An empty node-set equals false().
		return guard.Need{}
	}
	return a.nodes(e, at, func(at guard.Place) guard.Need {
		switch {
		case op != Equal || !a.spend(len(other.Text)/64):
		case other.Op == Literal && other.Type == String:
			return at.HasString(other.Text)
		case other.Op == Literal:
			return at.HasNumber(other.Number)
		case other.Op == Negate && other.Args[0].Op == Literal && other.Args[0].Type == Number:
			return at.HasNumber(-other.Args[0].Number)
		}
		return guard.Need{}
	})
}

// nodes returns what it takes for the node-set e to have a node that meets a demand.
func (a *analysis) nodes(e *Expr, at guard.Place, then demand) guard.Need {
	switch {
	case !a.spend(1):
		return guard.Need{}
	case e.Op == Union:
		return anyOf(e.Args, func(arg *Expr) guard.Need { return a.nodes(arg, at, then) })
	case e.Op == Filter:
		return a.nodes(e.Args[0], at, func(at guard.Place) guard.Need {
			return guard.Both(a.predicates(e.Args[1:], at), then(at))
		})
	case e.Op != Path:
		return then(guard.Anywhere)
	case e.Args != nil:
		return a.nodes(e.Args[0], at, func(at guard.Place) guard.Need { return a.steps(e.Steps, at, then) })
	case e.Absolute:
		return a.steps(e.Steps, guard.Place{}, then)
	default:
		return a.steps(e.Steps, at, then)
	}
}

func (a *analysis) steps(steps []Step, at guard.Place, then demand) (need guard.Need) {
	for _, s := range steps {
		if !a.spend(1 + (len(s.Name)+len(at.Root))/64) {
			return need
		}
		switch {
		case s.Axis == Child && s.Test >= AnyModule:
			at = at.Child(s.Name)
			need = guard.Both(need, at.Exists())
		case s.Axis != Self:
			at = guard.Anywhere
		}
		need = guard.Both(need, a.predicates(s.Predicates, at))
	}
	return guard.Both(need, then(at))
}

// predicates needs no case for a number, which tests the position: truth knows nothing of numbers.
func (a *analysis) predicates(list []*Expr, at guard.Place) (need guard.Need) {
	for i := 0; i < len(list) && a.left > 0; i++ {
		need = guard.Both(need, a.truth(list[i], at))
	}
	return need
}
