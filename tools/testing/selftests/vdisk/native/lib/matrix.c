// SPDX-License-Identifier: GPL-2.0
#include "matrix.h"
#include "test.h"

#define LEFT	270
#define TOP	120
#define SQUARE	11
#define CELL	(2 * (SQUARE + 1) + 6)
#define LINE	20

static void draw_label(FILE *svg, int x, int y, const char *attributes, const char *text)
{
	fprintf(svg, "<text x=\"%d\" y=\"%d\"%s>%s</text>\n", x, y, attributes, text);
}

static void add_square(FILE *svg, int x, int y, unsigned int quarter)
{
	fprintf(svg, "M%d %dh%dv%dh-%dz", x + quarter % 2 * (SQUARE + 1),
		y + quarter / 2 * (SQUARE + 1), SQUARE, SQUARE, SQUARE);
}

static void draw_value(FILE *svg, const struct matrix *matrix, unsigned int value, int legend_y)
{
	const unsigned char *cell = matrix->cells;

	fprintf(svg, "<path fill=\"%s\" d=\"", matrix->values[value].colour);
	add_square(svg, 10, legend_y, 0);
	for (unsigned int row = 0; row < matrix->nr_rows; row++) {
		for (unsigned int i = 0; i < matrix->nr_columns * MATRIX_QUARTERS; i++)
			if (*cell++ == value)
				add_square(svg, LEFT + i / MATRIX_QUARTERS * CELL, TOP + row * CELL,
					   i % MATRIX_QUARTERS);
		fputc('\n', svg);
	}
	fputs("\"/>\n", svg);
	draw_label(svg, 10 + 2 * SQUARE, legend_y + SQUARE - 1, "", matrix->values[value].label);
}

static void draw_quarter(FILE *svg, const struct matrix *matrix, unsigned int quarter, int x, int y)
{
	for (unsigned int each = 0; each < MATRIX_QUARTERS; each++) {
		fprintf(svg, "<path fill=\"%s\" d=\"", each == quarter ? "#333" : "#ddd");
		add_square(svg, x, y, each);
		fputs("\"/>\n", svg);
	}
	draw_label(svg, x + CELL + 4, y + SQUARE + 5, "", matrix->quarters[quarter]);
}

void matrix_draw(const struct matrix *matrix, const char *path)
{
	int legend = TOP + matrix->nr_rows * CELL + LINE;
	int width = LEFT + matrix->nr_columns * CELL + 70;
	int height = legend + MATRIX_QUARTERS * CELL + 10;
	FILE *svg = fopen(path, "w");
	char turn[64];

	if (!svg)
		fail("%s: %m", path);
	fprintf(svg, "<!-- %s-License-Identifier: GPL-2.0 -->\n", "SPDX");
	fprintf(svg, "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\"", width,
		height);
	fputs(" font-family=\"sans-serif\" font-size=\"13\">\n", svg);
	fputs("<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n", svg);

	for (unsigned int row = 0; row < matrix->nr_rows; row++)
		draw_label(svg, LEFT - 10, TOP + row * CELL + SQUARE + 5, " text-anchor=\"end\"",
			   matrix->rows[row]);
	for (unsigned int column = 0; column < matrix->nr_columns; column++) {
		int x = LEFT + column * CELL + SQUARE;

		snprintf(turn, sizeof(turn), " transform=\"rotate(-55 %d %d)\"", x, TOP - 8);
		draw_label(svg, x, TOP - 8, turn, matrix->columns[column]);
	}
	for (unsigned int value = 0; value < matrix->nr_values; value++)
		draw_value(svg, matrix, value, legend + value * LINE);
	for (unsigned int quarter = 0; quarter < MATRIX_QUARTERS; quarter++)
		draw_quarter(svg, matrix, quarter, width / 2 + 40, legend + quarter * CELL);
	fputs("</svg>\n", svg);
	if (fclose(svg))
		fail("%s: %m", path);
}
