/* SPDX-License-Identifier: GPL-2.0 */
/* A table whose cells are two by two coloured squares, as SVG. Labels must be plain words. */
#ifndef NATIVE_MATRIX_H
#define NATIVE_MATRIX_H

#define MATRIX_QUARTERS 4

struct matrix_value {
	const char *label;
	const char *colour;
};

struct matrix {
	const char *const *rows;
	unsigned int nr_rows;
	const char *const *columns;
	unsigned int nr_columns;
	const char *const *quarters;	/* left to right, then top to bottom */
	const struct matrix_value *values;
	unsigned int nr_values;
	const unsigned char *cells;	/* [row][column][quarter], indices into @values */
};

void matrix_draw(const struct matrix *matrix, const char *path);

#endif
