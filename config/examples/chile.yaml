# 497 Chilean plants, 1996-2006, from INE Chile as shipped with R's prodest. To write the file, in R:
#   data(chilean, package = "prodest"); write.csv(chilean, "resources/chile.csv", row.names = FALSE)
datasets:
  chile:
    path: resources/chile.csv
    scale: logs
    output_type: value_added
    columns: {firm: idvar, year: timevar, output: Y, capital: sX, labor: [fX1, fX2], materials: pX, investment: inv}
    estimators:
      ols: {}
      op: {first_stage_degree: 2, markov_degree: 3}
      lp: {first_stage_degree: 2, markov_degree: 3}
      acf: {first_stage_degree: 2, markov_degree: 3}
      wooldridge: {system: false}
