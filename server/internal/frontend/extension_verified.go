package frontend

import "cmp"

// AdmitVerified is Admit for a request with a credential that cannot be guessed, and that its bearer's own limit covers.
// The limit of the address counts the request only if verify fails.
func (r *Request) AdmitVerified(verify func() error) error {
	r.x.WaiveAddressLimit(true)
	err := r.Admit()
	if err == nil {
		err = verify()
	}
	if err == nil {
		return nil
	}
	r.x.WaiveAddressLimit(false)
	return cmp.Or(r.x.LimitAddress(), err)
}
