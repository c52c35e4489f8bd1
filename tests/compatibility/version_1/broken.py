from no_such_module import f, df

# dstar: check(f, df)
