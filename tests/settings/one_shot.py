from tests.contract.cases import Settings

SETTINGS = {"CSDuDoFN": Settings({"n_filters": 8, "final_dropout": 0.5})}
