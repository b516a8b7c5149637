package lua51

import (
	"fmt"
	"strconv"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
)

// maxSyntaxDepth bounds the tree that the compiler walks by recursion.
// A chain of operators or of elseif counts one level a link.
const maxSyntaxDepth = 1000

// rewriter replaces what gopher-lua would compile wrongly, or evaluate differently from Lua 5.1.
// It refuses a chunk by panicking with "line: message".
type rewriter struct {
	depth int
	// usesVarargs is whether the function being walked mentions "...".
	usesVarargs bool
	// functions counts those seen so far.
	functions int
}

func (r *rewriter) refuse(at ast.PositionHolder, message string) {
	panic(fmt.Sprintf("%d: %s", at.Line(), message))
}

func (r *rewriter) descend(at ast.PositionHolder) {
	if r.depth++; r.depth > maxSyntaxDepth {
		r.refuse(at, "chunk has too many syntax levels")
	}
}

func (r *rewriter) block(stmts []ast.Stmt) {
	for i, stmt := range stmts {
		r.descend(stmt)
		stmts[i] = r.stmt(stmt)
		r.depth--
	}
}

func (r *rewriter) stmt(stmt ast.Stmt) ast.Stmt {
	switch s := stmt.(type) {
	case *ast.AssignStmt:
		r.exprs(s.Lhs)
		r.exprs(s.Rhs)
		if _, toName := s.Lhs[0].(*ast.IdentExpr); toName || len(s.Lhs) > 1 || len(s.Rhs) > 1 {
			return splitAssignment(s)
		}
	case *ast.LocalAssignStmt:
		r.exprs(s.Exprs)
		// gopher-lua takes "local f = function" for "local function f", whose body sees f.
		// Only the latter has a last line. A spare value keeps the two apart.
		if len(s.Exprs) == 1 && s.LastLine() == 0 {
			if _, ok := s.Exprs[0].(*ast.FunctionExpr); ok {
				s.Exprs = append(s.Exprs, placed(&ast.NilExpr{}, s))
			}
		}
	case *ast.FuncCallStmt:
		r.expr(&s.Expr)
	case *ast.DoBlockStmt:
		r.block(s.Stmts)
	case *ast.WhileStmt:
		// The test moves into the body, so that the loop starts as loopBody wants.
		unless := placed(&ast.UnaryNotOpExpr{Expr: s.Condition}, s)
		leave := placed(&ast.IfStmt{Condition: unless, Then: []ast.Stmt{placed(&ast.BreakStmt{}, s)}}, s)
		s.Condition, s.Stmts = placed(&ast.TrueExpr{}, s), r.loopBody(s, append([]ast.Stmt{leave}, s.Stmts...))
	case *ast.RepeatStmt:
		s.Stmts = r.loopBody(s, s.Stmts)
		r.expr(&s.Condition)
	case *ast.IfStmt:
		r.expr(&s.Condition)
		r.block(s.Then)
		r.block(s.Else)
	case *ast.NumberForStmt:
		r.bound(&s.Init)
		r.bound(&s.Limit)
		r.bound(&s.Step)
		s.Stmts = r.loopBody(s, s.Stmts)
	case *ast.GenericForStmt:
		r.exprs(s.Exprs)
		s.Stmts = r.loopBody(s, s.Stmts)
		// gopher-lua leaves a stale control value in "for k, v in next, t".
		state := placed(&ast.LocalAssignStmt{Names: []string{"(step)", "(state)", "(control)"}, Exprs: s.Exprs}, s)
		s.Exprs = nil
		for _, name := range state.Names {
			s.Exprs = append(s.Exprs, variable(name, s))
		}
		return placed(&ast.DoBlockStmt{Stmts: []ast.Stmt{state, s}}, s)
	case *ast.FuncDefStmt:
		r.expr(&s.Name.Func)
		r.expr(&s.Name.Receiver)
		r.function(s.Func)
	case *ast.ReturnStmt:
		r.exprs(s.Exprs)
	case *ast.GotoStmt, *ast.LabelStmt:
		r.refuse(s, "Lua 5.1 has no goto")
	}
	return stmt
}

// loopBody starts the body with a local, since gopher-lua misplaces a backward jump
// that lands on another jump. And its break closes upvalues only if a closure has by
// then captured a local of the body itself, so one that never runs captures this one.
func (r *rewriter) loopBody(loop ast.Stmt, body []ast.Stmt) []ast.Stmt {
	const name = "(loop)"
	before := r.functions
	r.block(body)
	start := []ast.Stmt{placed(&ast.LocalAssignStmt{Names: []string{name}}, loop)}
	if r.functions > before {
		returning := func(e ast.Expr) []ast.Stmt { return []ast.Stmt{placed(&ast.ReturnStmt{Exprs: []ast.Expr{e}}, loop)} }
		captor := placed(&ast.FunctionExpr{ParList: &ast.ParList{}, Stmts: returning(variable(name, loop))}, loop)
		start = append(start, placed(&ast.IfStmt{Condition: placed(&ast.FalseExpr{}, loop), Then: returning(captor)}, loop))
	}
	return append(start, body...)
}

// splitAssignment evaluates everything into temporaries before it assigns, last target
// first. gopher-lua computes straight into a local, which breaks "a, b = b, a" and "a = t.x and 1".
func splitAssignment(s *ast.AssignStmt) ast.Stmt {
	operands := placed(&ast.LocalAssignStmt{}, s)
	hold := func(e *ast.Expr) {
		name := "(operand " + strconv.Itoa(len(operands.Names)) + ")"
		operands.Names, operands.Exprs = append(operands.Names, name), append(operands.Exprs, *e)
		*e = variable(name, s)
	}
	values := placed(&ast.LocalAssignStmt{Exprs: s.Rhs}, s)
	stores := make([]ast.Stmt, len(s.Lhs))
	for i, target := range s.Lhs {
		if field, ok := target.(*ast.AttrGetExpr); ok {
			hold(&field.Object)
			hold(&field.Key)
		}
		name := "(value " + strconv.Itoa(i) + ")"
		values.Names = append(values.Names, name)
		value := variable(name, s)
		stores[len(stores)-1-i] = placed(&ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{value}}, s)
	}
	return placed(&ast.DoBlockStmt{Stmts: append([]ast.Stmt{operands, values}, stores...)}, s)
}

// bound lets a loop's bound be a string, as in "for i = 1, ARGV[1]".
func (r *rewriter) bound(e *ast.Expr) {
	switch (*e).(type) {
	case nil, *ast.NumberExpr, *ast.UnaryLenOpExpr:
		r.expr(e)
	default:
		r.expr(e)
		*e = intrinsic(boundName, *e, *e)
	}
}

func (r *rewriter) function(f *ast.FunctionExpr) {
	outer := r.usesVarargs
	r.functions++
	r.block(f.Stmts)
	r.usesVarargs = outer
}

func (r *rewriter) exprs(list []ast.Expr) {
	for i := range list {
		r.expr(&list[i])
	}
}

func (r *rewriter) expr(slot *ast.Expr) {
	if *slot == nil {
		return
	}
	r.descend(*slot)
	switch e := (*slot).(type) {
	case *ast.NumberExpr:
		// gopher-lua reads a leading zero as octal, and an overflow as NaN.
		f, ok := ParseNumber(e.Value)
		if !ok {
			r.refuse(e, "malformed number near '"+e.Value+"'")
		}
		e.Value = strconv.FormatFloat(f, 'e', -1, 64)
	case *ast.Comma3Expr:
		r.usesVarargs = true
	case *ast.AttrGetExpr:
		r.expr(&e.Object)
		r.expr(&e.Key)
	case *ast.TableExpr:
		*slot = r.table(e)
	case *ast.FuncCallExpr:
		r.expr(&e.Func)
		r.expr(&e.Receiver)
		r.exprs(e.Args)
	case *ast.LogicalOpExpr:
		r.expr(&e.Lhs)
		r.expr(&e.Rhs)
	case *ast.RelationalOpExpr:
		r.expr(&e.Lhs)
		r.expr(&e.Rhs)
	case *ast.ArithmeticOpExpr:
		r.expr(&e.Lhs)
		r.expr(&e.Rhs)
	case *ast.StringConcatOpExpr:
		operands := concatOperands(e)
		r.exprs(operands)
		*slot = intrinsic(concatName, e, operands...)
	case *ast.UnaryMinusOpExpr:
		r.expr(&e.Expr)
	case *ast.UnaryNotOpExpr:
		r.expr(&e.Expr)
	case *ast.UnaryLenOpExpr:
		r.expr(&e.Expr)
		*slot = intrinsic(lengthName, e, e.Expr)
	case *ast.FunctionExpr:
		r.function(e)
	}
	r.depth--
}

// table numbers the items of a long constructor itself. gopher-lua stores items in
// batches, and gets wrong what follows a full batch, and a call after a key.
func (r *rewriter) table(e *ast.TableExpr) ast.Expr {
	var items []*ast.Field
	for _, field := range e.Fields {
		r.expr(&field.Key)
		r.expr(&field.Value)
		if field.Key == nil {
			items = append(items, field)
		} else {
			keepOneValue(field.Value)
		}
	}
	if len(items) < lua.FieldsPerFlush {
		return e
	}
	for i, item := range items {
		item.Key = placed(&ast.NumberExpr{Value: strconv.Itoa(i + 1)}, item.Value)
	}
	last := items[len(items)-1]
	for _, item := range items[:len(items)-1] {
		keepOneValue(item.Value)
	}
	if last != e.Fields[len(e.Fields)-1] {
		keepOneValue(last.Value)
		return e
	}
	e.Fields = e.Fields[:len(e.Fields)-1]
	return placed(&ast.FuncCallExpr{Func: variable(extendName, e), Args: []ast.Expr{e, last.Key, last.Value}, AdjustRet: true}, e)
}

func keepOneValue(e ast.Expr) {
	switch many := e.(type) {
	case *ast.FuncCallExpr:
		many.AdjustRet = true
	case *ast.Comma3Expr:
		many.AdjustRet = true
	}
}

func variable(name string, at ast.PositionHolder) ast.Expr {
	return placed(&ast.IdentExpr{Value: name}, at)
}

func concatOperands(e *ast.StringConcatOpExpr) []ast.Expr {
	var operands []ast.Expr
	for {
		operands = append(operands, e.Lhs)
		rest, ok := e.Rhs.(*ast.StringConcatOpExpr)
		if !ok {
			return append(operands, e.Rhs)
		}
		e = rest
	}
}

// intrinsic builds a call that takes one value from each argument, and gives one.
func intrinsic(name string, at ast.PositionHolder, args ...ast.Expr) ast.Expr {
	keepOneValue(args[len(args)-1])
	return placed(&ast.FuncCallExpr{Func: variable(name, at), Args: args, AdjustRet: true}, at)
}

func placed[Node ast.PositionHolder](node Node, at ast.PositionHolder) Node {
	node.SetLine(at.Line())
	node.SetLastLine(at.Line())
	return node
}
