package console

import (
	"maps"
	"strconv"
)

// pages is where in a long list a page is. A link is "" where the list ends.
type pages struct {
	Number, Last   int
	Previous, Next string
}

func (r *request) pageNumber() int {
	const farthest = 1_000_000
	number, _ := strconv.Atoi(r.Form.Get("page"))
	return min(max(number, 1), farthest)
}

func (r *request) pages(items, size int) pages {
	p := pages{Number: r.pageNumber(), Last: (items + size - 1) / size}
	link := func(number int) string {
		query := maps.Clone(r.Form)
		query.Set("page", strconv.Itoa(number))
		return "?" + query.Encode()
	}
	if p.Number > 1 {
		p.Previous = link(p.Number - 1)
	}
	if p.Number < p.Last {
		p.Next = link(p.Number + 1)
	}
	return p
}

// moveToLastPage makes a request for a page past the end one for the last, and reports whether it was.
func (r *request) moveToLastPage(items, size int) bool {
	last := max(1, (items+size-1)/size)
	isPast := r.pageNumber() > last
	if isPast {
		r.Form.Set("page", strconv.Itoa(last))
	}
	return isPast
}

// onePage cuts the page that is asked for out of a list.
func onePage[T any](r *request, items []T, size int) ([]T, pages) {
	r.moveToLastPage(len(items), size)
	p := r.pages(len(items), size)
	return items[(p.Number-1)*size : min(len(items), p.Number*size)], p
}
