package limits

// Share is the former name of Reservation.
//
// Deprecated: use Reservation.
type Share = Reservation
