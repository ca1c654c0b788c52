"""Special functions, quadrature, roots and Newton steps. Private; knows no statistics."""
